// Finds any of many strings in one pass. A cassette may hold a different session cookie for each interaction.
import { addTo } from '../../support/values.ts'

const WINDOW = 8
/** For up to this many strings, one `indexOf` for each is faster than a rolling hash for all. */
const FEW = 12

function hashOf(window: string): number {
  let hash = 0
  for (let index = 0; index < WINDOW; index++) hash = (hash << 4) + window.charCodeAt(index)
  return hash | 0
}

const slotOf = (hash: number, bits: number): number => Math.imul(hash, 0x9e3779b1) >>> (32 - bits)

/** A search for a fixed set of strings, each with a value that is reported when it is found. */
export class TextSearch<T> {
  readonly shortest: number = Infinity
  readonly longest: number = 0
  readonly hasSpace: boolean = false
  /** A cache for traces.ts, which derives a quicker search from these strings. */
  derived: { traces: TextSearch<true> | undefined } | undefined
  readonly #values: Map<string, T>
  readonly #searchedAlone: string[] = []
  /** By their first characters, the lengths of the strings. Tokens of one issuer share their start and their length. */
  readonly #lengths = new Map<string, number[]>()
  readonly #filter: Uint8Array | undefined
  /** The filter has 2 ** bits slots, so that about one slot in a thousand is set. */
  readonly #bits: number

  constructor(values: Map<string, T>) {
    this.#values = values
    this.#bits = Math.min(20, 10 + Math.ceil(Math.log2(values.size + 1)))
    if (values.size > FEW) this.#filter = new Uint8Array(2 ** this.#bits)
    for (const wanted of values.keys()) {
      this.shortest = Math.min(this.shortest, wanted.length)
      this.longest = Math.max(this.longest, wanted.length)
      this.hasSpace ||= wanted.includes(' ')
      const window = wanted.slice(0, WINDOW)
      if (!this.#filter || window.length < WINDOW) this.#searchedAlone.push(wanted)
      else if (!this.#lengths.get(window)?.includes(wanted.length)) {
        this.#filter[slotOf(hashOf(window), this.#bits)] = 1
        addTo(this.#lengths, window, wanted.length)
      }
    }
  }

  get strings(): Iterable<string> {
    return this.#values.keys()
  }

  findAll(text: string, onFound: (start: number, end: number, value: T) => void): void {
    for (const wanted of this.#searchedAlone) {
      for (let at = text.indexOf(wanted); at !== -1; at = text.indexOf(wanted, at + wanted.length)) {
        onFound(at, at + wanted.length, this.#values.get(wanted)!)
      }
    }
    const [filter, bits] = [this.#filter, this.#bits]
    if (!filter) return
    // Eight shifts by four push a character out of the 32 bits, so the hash covers just the last window.
    let hash = 0
    for (let index = 0; index < text.length; index++) {
      hash = ((hash << 4) + text.charCodeAt(index)) | 0
      if (filter[slotOf(hash, bits)] === 0 || index < WINDOW - 1) continue
      const start = index - WINDOW + 1
      for (const length of this.#lengths.get(text.slice(start, index + 1)) ?? []) {
        const value = start + length <= text.length ? this.#values.get(text.slice(start, start + length)) : undefined
        if (value !== undefined) onFound(start, start + length, value)
      }
    }
  }
}
