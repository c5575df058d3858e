// One test's share of a cassette that several tests use. The record mode treats that share as a file of its own.
import type { Entry } from '../formats/document.ts'
import type { Interaction } from '../http/messages.ts'

/** Sorts a cassette's entries into the test's own, the unsigned ones, and those of other tests. */
export class Share {
  /** Undefined if the cassette is not shared. The test then owns every entry. */
  readonly test: string | undefined
  /** What an earlier attempt at the test added. These entries do not replay, and the next save removes them. */
  readonly ofFailedAttempt: Set<Entry>
  readonly #entries: Entry[]
  readonly #own: Entry[]
  /** Entries that name no test, because they were written by hand or through `insertCassette`. Any test may need them. */
  readonly #unsigned: Entry[]

  constructor(entries: Entry[], test: string | undefined, countOlder: (own: Entry[]) => number) {
    this.test = test
    this.#entries = entries
    const own = test === undefined ? entries : entries.filter((entry) => this.owns(entry))
    this.#own = own.slice(0, countOlder(own))
    this.ofFailedAttempt = new Set(own.slice(this.#own.length))
    this.#unsigned = test === undefined ? [] : entries.filter(({ interaction }) => interaction.test === undefined)
  }

  owns({ interaction }: Entry): boolean {
    return this.test === undefined || interaction.test === this.test
  }

  get ownCount(): number {
    return this.#own.length
  }

  /** True if only other tests, or a failed attempt, have recorded so far. */
  get isNew(): boolean {
    return this.#entries.length > 0 && this.dated.length === 0
  }

  /** The entries that tell when this test was recorded. */
  get dated(): Entry[] {
    return this.#own.length > 0 ? this.#own : this.#unsigned
  }

  /** Returns the entries in the order in which they may answer, each with its index in the file. */
  inOrder({ withOthers }: { withOthers: boolean }): Iterable<[number, Entry]> {
    if (this.test === undefined) return this.#own.entries()
    const rank = (entry: Entry): number => (this.owns(entry) ? 0 : entry.interaction.test === undefined ? 1 : 2)
    return [...this.#entries.entries()]
      .filter(([, entry]) => !this.ofFailedAttempt.has(entry) && (withOthers || rank(entry) < 2))
      .sort(([, a], [, b]) => rank(a) - rank(b))
  }

  /** Returns the entries that are removed when this test is recorded again. */
  replacedBy(added: Interaction[], keyOf: (interaction: Interaction) => string): Entry[] {
    if (this.#unsigned.length === 0) return this.#own
    const keys = new Set(added.map(keyOf))
    return [...this.#own, ...this.#unsigned.filter(({ interaction }) => keys.has(keyOf(interaction)))]
  }
}
