// The stored interactions of one cassette, and which of them are spent.
import type { Entry } from '../formats/document.ts'
import { NO_BYTES } from '../http/bytes.ts'
import type { HttpRequest, Interaction, RequestHead } from '../http/messages.ts'
import type { SharedRun } from '../library/shared-run.ts'
import type { Matcher } from '../matching/matchers.ts'
import { RequestIndex } from '../matching/request-index.ts'
import type { Comparable } from '../secrets/comparable.ts'
import type { CassetteSecrets } from './cassette-secrets.ts'

/** A stored interaction, ready to be matched. */
export interface Replayable {
  readonly entry: Entry
  /** From 1, as `cassette show` counts. */
  readonly number: number
  /** After the beforePlayback hooks. */
  readonly interaction: Interaction
  /** The form in which live requests are compared with it. */
  readonly request: HttpRequest
  spent: boolean
}

export interface Match {
  replayable: Replayable
  /** What to play, without spending it. */
  peek(): Interaction
  /** What to play. The interaction then counts as spent. */
  take(): Interaction
}

/** One way of comparing: with all matchers, or with those that need no body. */
interface Lookup {
  matchers: readonly Matcher[]
  index?: RequestIndex<Replayable>
  prefersEqualBody: boolean
}

/** Finds which of a cassette's stored interactions answers a request. */
export class ReplayIndex {
  readonly replayables: readonly Replayable[]
  readonly #whole: Lookup
  readonly #headOnly: Lookup
  readonly #repeats: boolean
  readonly #secrets: CassetteSecrets
  readonly #run: SharedRun | undefined
  readonly #hasPartialRequests: boolean

  constructor(
    replayables: Replayable[],
    { matchers, allowPlaybackRepeats }: { matchers: Matcher[]; allowPlaybackRepeats: boolean },
    secrets: CassetteSecrets,
    run?: SharedRun,
  ) {
    this.#run = run
    this.replayables = replayables
    this.#whole = { matchers, prefersEqualBody: true }
    this.#headOnly = { matchers: matchers.filter(({ parts }) => !parts.readsBody), prefersEqualBody: false }
    this.#repeats = allowPlaybackRepeats
    this.#secrets = secrets
    this.#hasPartialRequests = replayables.some(({ request }) => request.partial)
  }

  #indexOf(lookup: Lookup): RequestIndex<Replayable> {
    return (lookup.index ??= new RequestIndex(this.replayables, lookup.matchers, lookup))
  }

  #find(live: HttpRequest, lookup: Lookup): Match | undefined {
    if (this.replayables.length === 0) return undefined
    const index = this.#indexOf(lookup)
    const comparable = this.#secrets.comparable(live)
    const replayable = index.next(comparable.request) ?? (this.#repeats ? index.last(comparable.request) : undefined)
    return replayable
      ? this.#match(replayable, live, comparable)
      : this.#findWithOtherCredential(live, comparable, lookup)
  }

  /**
   * Two more tries. First, credentials are replaced only where a rule found them, as a dummy value may also be an
   * ordinary word elsewhere. Then stored stand-ins match any text.
   */
  #findWithOtherCredential(live: HttpRequest, tried: Comparable, lookup: Lookup): Match | undefined {
    const index = this.#indexOf(lookup)
    const plain = tried.request === live ? tried : this.#secrets.comparable(live, { inPlaceOnly: true })
    const replayable =
      plain === tried
        ? undefined
        : (index.next(plain.request) ?? (this.#repeats ? index.last(plain.request) : undefined))
    if (replayable) return this.#match(replayable, live, plain)

    let spent: Match | undefined
    for (const [candidate, fitted] of this.#secrets.fitted(plain, this.replayables)) {
      if (candidate.spent && !this.#repeats) continue
      if (!lookup.matchers.every((matcher) => matcher.matches(fitted.request, candidate.request))) continue
      if (!candidate.spent) return this.#match(candidate, live, fitted)
      spent = this.#match(candidate, live, fitted)
    }
    return spent
  }

  #match(replayable: Replayable, live: HttpRequest, { values }: Comparable): Match {
    const peek = (): Interaction => this.#secrets.restored(replayable.interaction, live, values)
    const take = (): Interaction => {
      replayable.spent = true
      return peek()
    }
    return { replayable, peek, take }
  }

  find(request: HttpRequest): Match | undefined {
    for (;;) {
      const match = this.#find(request, this.#whole) ?? this.findEarly(request)
      if (!match || match.replayable.spent || this.#run?.claim(match.replayable.number) !== false) return match
      // Another process of the run has played it.
      match.replayable.spent = true
    }
  }

  /** An interaction that may answer once the body is there. */
  findByHead(head: RequestHead): Match | undefined {
    return this.#find({ ...head, body: NO_BYTES }, this.#headOnly)
  }

  /** An interaction whose server answered without waiting for the body. On replay, the body may never come either. */
  findEarly(head: RequestHead): Match | undefined {
    const match = this.#hasPartialRequests ? this.findByHead(head) : undefined
    return match?.replayable.request.partial ? match : undefined
  }

  /** Spent or not. */
  matching(request: HttpRequest): Replayable[] {
    return this.#indexOf(this.#whole).all(this.#secrets.comparable(request).request)
  }
}
