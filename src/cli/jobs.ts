/** Runs jobs side by side, and reports them in the order in which they were added. */
export class Jobs {
  readonly #limit: number
  readonly #running = new Set<Promise<unknown>>()
  reported: Promise<void> = Promise.resolve()

  constructor(limit: number) {
    this.#limit = limit
  }

  /** Resolves once the job has begun. One that must be `alone` overlaps with no other. */
  async add<T>(job: () => Promise<T>, report: (result: T) => void, alone: boolean): Promise<void> {
    while (this.#running.size >= (alone ? 1 : this.#limit)) await Promise.race(this.#running)
    const result = job().finally(() => this.#running.delete(result))
    this.#running.add(result)
    this.reported = Promise.all([result, this.reported]).then(([value]) => report(value))
    if (alone) await result
  }
}
