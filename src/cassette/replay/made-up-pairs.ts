// The option `ignoreGeneratedValues`: pairs the ids and time stamps that this run makes up with those of the recording.
import type { HttpRequest, Interaction } from '../../http/messages.ts'
import { disjoint, type Edit } from '../../http/text/edits.ts'
import { answerParts, editAnswer, editInteraction } from '../../http/text/parts.ts'
import type { MessagePart } from '../../http/text/parts.ts'
import { editsIn, isId, madeUpIn, replacedIn, valuesIn, withBlanks, type MadeUp } from '../../matching/made-up.ts'
import { BUILT_IN, type Matcher } from '../../matching/matchers.ts'
import { RequestIndex, type Indexed } from '../../matching/request-index.ts'
import { addTo } from '../../support/values.ts'
import { spreadEdits } from './spread-echoes.ts'

interface Stored extends Indexed {
  readonly interaction: Interaction
}

/** A value of this run, and the recorded value at the same place. */
export interface Pair {
  live: MadeUp
  stored: string
  /** 0 for the URL, and 1 for the body. */
  part: number
}

const FEW = 20

/** The server's own clock says nothing of the client's values. */
const isOwnDate = ({ kind, name }: MessagePart): boolean => kind === 'header' && /^date$/i.test(name)

/** The pairs of one cassette so far, and the look-up that follows from them. */
export class MadeUpPairs<T extends Stored> {
  readonly #items: readonly T[]
  /** These values came in an answer before any request had them. */
  readonly #ofServer = new Set<string>()
  readonly #byValue = new Map<string, T[]>()
  readonly #storedFor = new Map<string, string>()
  readonly #liveFor = new Map<string, string>()
  readonly #indexes = new WeakMap<readonly Matcher[], RequestIndex<Indexed & { item: T }>[]>()

  constructor(items: readonly T[]) {
    this.#items = items
    for (const item of items) {
      for (const { value } of valuesIn(item.request).flat())
        if (this.#byValue.get(value)?.at(-1) !== item) addTo(this.#byValue, value, item)
      for (const part of answerParts(item.interaction))
        for (const { value } of isOwnDate(part) ? [] : madeUpIn(part.text))
          if (!this.#byValue.has(value)) this.#ofServer.add(value)
    }
  }

  /** The one recorded id that a live id can stand for, if that is settled. An id that the recording has is not made up. */
  #settled(live: MadeUp): string | undefined {
    if (!isId(live)) return undefined
    return this.#storedFor.get(live.value) ?? (this.#byValue.has(live.value) ? live.value : undefined)
  }

  #mayPair({ live, stored }: Pair, earlier: Map<string, string>): boolean {
    if (this.#ofServer.has(stored) || this.#ofServer.has(live.value)) return stored === live.value
    if (!isId(live)) return true
    const partner = earlier.get(`live ${live.value}`) ?? this.#settled(live) ?? stored
    const owner = earlier.get(`stored ${stored}`) ?? this.#liveFor.get(stored) ?? live.value
    if (partner !== stored || owner !== live.value) return false
    earlier.set(`live ${live.value}`, stored).set(`stored ${stored}`, live.value)
    return true
  }

  /** The pairs that these two requests would add, without those that are not allowed. */
  pairsOf(live: HttpRequest, stored: HttpRequest): Pair[] {
    const earlier = new Map<string, string>()
    return valuesIn(live).flatMap((own, part) => {
      const recorded = valuesIn(stored)[part]!
      if (own.length !== recorded.length || own.some(({ form }, index) => form !== recorded[index]!.form)) return []
      const pairs = own.map((each, index) => ({ live: each, stored: recorded[index]!.value, part }))
      return pairs.filter((pair) => this.#mayPair(pair, earlier))
    })
  }

  /** The live request with the recorded values in it. */
  asRecorded(live: HttpRequest, pairs: Pair[]): HttpRequest {
    const byPlace = new Map(pairs.map(({ live: { start }, part, stored }) => [`${part} ${start}`, stored]))
    return replacedIn(live, ({ start }, part) => byPlace.get(`${part} ${start}`))
  }

  #indexFor(matchers: readonly Matcher[], round: number, all: readonly Matcher[]): RequestIndex<Indexed & { item: T }> {
    const indexes = this.#indexes.get(matchers) ?? []
    this.#indexes.set(matchers, indexes)
    const blanked = (item: T): Indexed & { item: T } => ({
      item,
      request: withBlanks(item.request),
      get spent() {
        return item.spent
      },
    })
    const keyed = all.filter(({ parts }) => parts.key)
    return (indexes[round] ??= new RequestIndex(this.#items.map(blanked), keyed, { prefersEqualBody: false }))
  }

  /** Returns undefined if the request has no made-up values, or if nothing fits even apart from them. */
  find(
    live: HttpRequest,
    matchers: readonly Matcher[],
    options: { prefersEqualBody: boolean; repeats: boolean },
  ): T | undefined {
    const values = valuesIn(live).flat()
    if (values.length === 0) return undefined
    const rounds = options.prefersEqualBody ? [[...matchers, BUILT_IN.body], matchers] : [matchers]
    const withSettledId = values.flatMap((each) =>
      [this.#byValue.get(this.#settled(each) ?? '') ?? []].filter(({ length }) => length > 0),
    )
    const [fewest = []] = withSettledId.sort((a, b) => a.length - b.length)
    const blanked = withBlanks(live)
    const search = (isRepeat: boolean): T | undefined => {
      for (const [round, all] of rounds.entries()) {
        const fits = ({ request }: T): boolean => {
          const candidate = this.asRecorded(live, this.pairsOf(live, request))
          return all.every((matcher) => matcher.matches(candidate, request))
        }
        const index = this.#indexFor(matchers, round, all)
        const byForm = (): T | undefined =>
          (isRepeat ? index.last(blanked, ({ item }) => fits(item)) : index.next(blanked, ({ item }) => fits(item)))
            ?.item
        // A settled id is mostly in a few interactions. A tenant's id is in all, and then the form tells more.
        const byId =
          fewest.length > FEW
            ? undefined
            : isRepeat
              ? fewest.findLast(fits)
              : fewest.find((item) => !item.spent && fits(item))
        const item = byId ?? byForm()
        if (item) return item
      }
      return undefined
    }
    return search(false) ?? (options.repeats ? search(true) : undefined)
  }

  keep(pairs: Pair[]): void {
    for (const { live, stored } of pairs) {
      this.#storedFor.set(live.value, stored)
      this.#liveFor.set(stored, live.value)
    }
  }

  /** The answer with this run's values in it. `pairs` are those of its own request. */
  echoed(answer: Interaction, pairs: Pair[]): Interaction {
    if (pairs.length + this.#liveFor.size === 0) return answer
    const own = new Map(pairs.map(({ live, stored }) => [stored, live.value]))
    const liveFor = ({ value }: MadeUp): string | undefined => own.get(value) ?? this.#liveFor.get(value)
    const editsFor = (text: string): Edit[] => editsIn(text, liveFor)
    return editAnswer(answer, (part) =>
      isOwnDate(part) ? [] : disjoint([...editsFor(part.text), ...spreadEdits(part, editsFor)]),
    )
  }

  /** An interaction that is added to the recording must have the recording's ids, or the next run could not pair them. */
  toBeAdded(interaction: Interaction): Interaction {
    return editInteraction(interaction, ({ text }) =>
      editsIn(text, (each) => (isId(each) ? this.#storedFor.get(each.value) : undefined)),
    )
  }
}
