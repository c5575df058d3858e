// Finds the stored request that answers a live one, in a time that does not grow with the cassette.
import type { HttpRequest } from '../http/messages.ts'
import { valuesByKey } from '../support/values.ts'
import { BUILT_IN, type Matcher } from './matchers.ts'

export interface Indexed {
  readonly request: HttpRequest
  readonly spent: boolean
}

const LARGEST_RAW_KEY = 2 ** 16

/** The items with one key, in stored order. A spent item stays spent, so the first unspent one only moves forward. */
class Queue<T extends Indexed> {
  readonly items: T[]
  #start = 0
  #byBytes: Map<string, Queue<T>> | undefined
  #byBody: Map<string, Queue<T>> | undefined

  constructor(items: T[]) {
    this.items = items
  }

  firstUnspent(accepts: (item: T) => boolean): T | undefined {
    while (this.items[this.#start]?.spent) this.#start++
    for (let index = this.#start; index < this.items.length; index++) {
      const item = this.items[index]!
      if (!item.spent && accepts(item)) return item
    }
    return undefined
  }

  /** Most requests come byte for byte as they were recorded, and then no body has to be parsed. */
  withBytesOf(request: HttpRequest): Queue<T> | undefined {
    if (this.items.length === 1 || request.body.length > LARGEST_RAW_KEY) return undefined
    const key = ({ body }: HttpRequest): string => (body.length > LARGEST_RAW_KEY ? '' : `=${body.toString('latin1')}`)
    this.#byBytes ??= grouped(this.items, key)
    return this.#byBytes.get(key(request))
  }

  withBodyOf(request: HttpRequest): Queue<T> | undefined {
    if (this.items.length === 1) return this
    const key = BUILT_IN.body.parts.key!
    this.#byBody ??= grouped(this.items, key)
    return this.#byBody.get(key(request))
  }
}

function grouped<T extends Indexed>(items: readonly T[], key: (request: HttpRequest) => string): Map<string, Queue<T>> {
  const groups = valuesByKey(items.map((item) => [key(item.request), item] as const))
  return new Map(Array.from(groups, ([name, members]) => [name, new Queue(members)]))
}

/** Stored requests, grouped by the keys that their matchers give. */
export class RequestIndex<T extends Indexed> {
  readonly #keys: ((request: HttpRequest) => string)[]
  readonly #matchersWithoutKey: Matcher[]
  readonly #queues: Map<string, Queue<T>>
  readonly #prefersEqualBody: boolean

  constructor(items: readonly T[], matchers: readonly Matcher[], { prefersEqualBody = true } = {}) {
    this.#prefersEqualBody = prefersEqualBody
    this.#keys = matchers.flatMap(({ parts }) => parts.key ?? [])
    this.#matchersWithoutKey = matchers.filter(({ parts }) => !parts.key)
    this.#queues = grouped(items, (request) => this.#keyOf(request))
  }

  #keyOf(request: HttpRequest): string {
    let joined = ''
    for (const key of this.#keys) {
      const part = key(request)
      joined += `${part.length}:${part}`
    }
    return joined
  }

  #accepts(live: HttpRequest, fits?: (item: T) => boolean): (item: T) => boolean {
    return (item) =>
      this.#matchersWithoutKey.every((matcher) => matcher.matches(live, item.request)) && (fits?.(item) ?? true)
  }

  /** Returns the first unspent match. A match with an equal body wins, so concurrent POSTs get their own answers. */
  next(live: HttpRequest, fits?: (item: T) => boolean): T | undefined {
    const queue = this.#queues.get(this.#keyOf(live))
    const accepts = this.#accepts(live, fits)
    if (!queue || !this.#prefersEqualBody) return queue?.firstUnspent(accepts)
    const sameBytes = queue.withBytesOf(live)?.firstUnspent(accepts)
    return sameBytes ?? queue.withBodyOf(live)?.firstUnspent(accepts) ?? queue.firstUnspent(accepts)
  }

  /** Returns the last match, spent or not. A match with an equal body wins. */
  last(live: HttpRequest, fits?: (item: T) => boolean): T | undefined {
    const queue = this.#queues.get(this.#keyOf(live))
    const accepts = this.#accepts(live, fits)
    const sameBody = this.#prefersEqualBody ? queue?.withBodyOf(live)?.items.findLast(accepts) : undefined
    return sameBody ?? queue?.items.findLast(accepts)
  }

  all(live: HttpRequest): T[] {
    return this.#queues.get(this.#keyOf(live))?.items.filter(this.#accepts(live)) ?? []
  }
}
