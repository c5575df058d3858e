// Calls of fetch wait here for the next turn of the event loop, in case their signal fires before then.
import { AsyncResource } from 'node:async_hooks'
import { setImmediate } from '../../support/clock.ts'

/** Later calls line up behind earlier ones, so that each gets the answer that was recorded for it. */
export class CallLine {
  readonly #waiting: (() => void)[] = []

  get isEmpty(): boolean {
    return this.#waiting.length === 0
  }

  join(proceed: () => unknown, onFault: (fault: unknown) => void): void {
    // Each call continues in its own async context.
    const context = new AsyncResource('cassette-vcr')
    const own = (): void => {
      try {
        context.runInAsyncScope(proceed)
      } catch (fault) {
        onFault(fault)
      }
    }
    if (this.#waiting.push(own) === 1) setImmediate(this.release)
  }

  /** Lets the waiting calls proceed. It also runs before a call goes to Node's fetch, which must not overtake them. */
  readonly release = (): void => {
    for (const proceed of this.#waiting.splice(0)) proceed()
  }
}
