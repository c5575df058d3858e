// Calls of fetch that wait for the next turn of the event loop, in case their signal fires before that.
import { AsyncResource } from 'node:async_hooks'
import { setImmediate } from '../../support/clock.ts'

/** Later calls line up behind earlier ones, so that each gets the answer that was recorded for it. */
export class CallLine {
  readonly #waiting: (() => void)[] = []

  get isEmpty(): boolean {
    return this.#waiting.length === 0
  }

  join(proceed: () => unknown, onFault: (fault: unknown) => void): void {
    // Each goes on in the async context of its own call.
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

  /** Also before a call goes the long way, which must not overtake these. */
  readonly release = (): void => {
    for (const proceed of this.#waiting.splice(0)) proceed()
  }
}
