// The stored interactions of one cassette, and which of them are spent.
import type { Entry } from '../formats/document.ts'
import { NO_BYTES } from '../http/bytes.ts'
import type { HttpRequest, Interaction, RequestHead } from '../http/messages.ts'
import type { SharedRun } from '../library/shared-run.ts'
import type { Matcher } from '../matching/matchers.ts'
import { RequestIndex } from '../matching/request-index.ts'
import type { Comparable } from '../secrets/comparable.ts'
import type { Secrecy } from './secrecy.ts'

export interface Track {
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
  track: Track
  /** What to play. */
  peek(): Interaction
  /** The same, and spends the track. */
  take(): Interaction
}

/** One way of comparing: with all matchers, or with those that need no body. */
interface Lookup {
  matchers: readonly Matcher[]
  index?: RequestIndex<Track>
  prefersEqualBody: boolean
}

export class Tape {
  readonly tracks: readonly Track[]
  readonly #whole: Lookup
  readonly #headOnly: Lookup
  readonly #repeats: boolean
  readonly #secrecy: Secrecy
  readonly #run: SharedRun | undefined
  readonly #hasPartialRequests: boolean

  constructor(
    tracks: Track[],
    { matchers, allowPlaybackRepeats }: { matchers: Matcher[]; allowPlaybackRepeats: boolean },
    secrecy: Secrecy,
    run?: SharedRun,
  ) {
    this.#run = run
    this.tracks = tracks
    this.#whole = { matchers, prefersEqualBody: true }
    this.#headOnly = { matchers: matchers.filter(({ parts }) => !parts.readsBody), prefersEqualBody: false }
    this.#repeats = allowPlaybackRepeats
    this.#secrecy = secrecy
    this.#hasPartialRequests = tracks.some(({ request }) => request.partial)
  }

  #indexOf(lookup: Lookup): RequestIndex<Track> {
    return (lookup.index ??= new RequestIndex(this.tracks, lookup.matchers, lookup))
  }

  #find(live: HttpRequest, lookup: Lookup): Match | undefined {
    if (this.tracks.length === 0) return undefined
    const index = this.#indexOf(lookup)
    const comparable = this.#secrecy.comparable(live)
    const track = index.next(comparable.request) ?? (this.#repeats ? index.last(comparable.request) : undefined)
    return track ? this.#match(track, live, comparable) : this.#findWithOtherCredential(live, comparable, lookup)
  }

  /** For a credential that stands where no rule sees it, and for a dummy that is also an ordinary word. */
  #findWithOtherCredential(live: HttpRequest, tried: Comparable, lookup: Lookup): Match | undefined {
    const index = this.#indexOf(lookup)
    const plain = tried.request === live ? tried : this.#secrecy.comparable(live, { inPlaceOnly: true })
    const track =
      plain === tried
        ? undefined
        : (index.next(plain.request) ?? (this.#repeats ? index.last(plain.request) : undefined))
    if (track) return this.#match(track, live, plain)

    let spent: Match | undefined
    for (const [candidate, fitted] of this.#secrecy.fitted(plain, this.tracks)) {
      if (candidate.spent && !this.#repeats) continue
      if (!lookup.matchers.every((matcher) => matcher.matches(fitted.request, candidate.request))) continue
      if (!candidate.spent) return this.#match(candidate, live, fitted)
      spent = this.#match(candidate, live, fitted)
    }
    return spent
  }

  #match(track: Track, live: HttpRequest, { values }: Comparable): Match {
    const peek = (): Interaction => this.#secrecy.restored(track.interaction, live, values)
    const take = (): Interaction => {
      track.spent = true
      return peek()
    }
    return { track, peek, take }
  }

  find(request: HttpRequest): Match | undefined {
    for (;;) {
      const match = this.#find(request, this.#whole) ?? this.findEarly(request)
      if (!match || match.track.spent || this.#run?.claim(match.track.number) !== false) return match
      // Another process of the run has played it.
      match.track.spent = true
    }
  }

  /** A track that may answer once the body is there. */
  findByHead(head: RequestHead): Match | undefined {
    return this.#find({ ...head, body: NO_BYTES }, this.#headOnly)
  }

  /** A track whose server answered without waiting for the body. On replay, the body may never come either. */
  findEarly(head: RequestHead): Match | undefined {
    const match = this.#hasPartialRequests ? this.findByHead(head) : undefined
    return match?.track.request.partial ? match : undefined
  }

  /** Spent or not. */
  matching(request: HttpRequest): Track[] {
    return this.#indexOf(this.#whole).all(this.#secrecy.comparable(request).request)
  }
}
