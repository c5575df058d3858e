/** Runs jobs side by side, and reports them in the order in which they were added. */
export class Jobs {
  readonly #limit: number
  readonly #running = new Set<Promise<unknown>>()
  reported: Promise<void> = Promise.resolve()

  constructor(limit: number) {
    this.#limit = limit
  }

  /** Resolves once the job has begun. With `alone`, no other job runs beside it, and this resolves when it ends. */
  async add<T>(job: () => Promise<T>, report: (result: T) => void, alone: boolean): Promise<void> {
    while (this.#running.size >= (alone ? 1 : this.#limit)) await Promise.race(this.#running)
    const result = job().finally(() => this.#running.delete(result))
    this.#running.add(result)
    this.reported = Promise.all([result, this.reported]).then(([value]) => report(value))
    if (alone) await result
  }
}
