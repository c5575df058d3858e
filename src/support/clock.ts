// The real timers and clock.
// They are taken at load, so that fake timers installed by a test cannot stop a replay or date a recording.
import { performance } from 'node:perf_hooks'
import timers from 'node:timers'

export const { setTimeout, clearTimeout, setInterval, clearInterval, setImmediate } = timers

/** Node fires a timer with a longer delay at once. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1

const { timeOrigin } = performance

/** Milliseconds on a clock that never goes back. */
export const elapsed: () => number = performance.now.bind(performance)

/** Milliseconds since 1970. */
export const now = (): number => timeOrigin + elapsed()

export const nextTurn = (): Promise<void> => new Promise((resolve) => setImmediate(resolve))

/** Waits long enough for bytes to pass a client's layers and reach the user's code, which is some microseconds. */
export async function severalTurns(): Promise<void> {
  for (let turn = 0; turn < 8; turn++) await nextTurn()
}

/** As `severalTurns`, for a client that also sets a zero timer on the way, as XMLHttpRequest for Node does. */
export const severalTurnsAndATimer = (): Promise<void> =>
  severalTurns()
    .then(() => sleep(1))
    .then(severalTurns)

export const sleep = (milliseconds: number): Promise<void> =>
  new Promise((resolve) => setTimeout(resolve, milliseconds))

/** Runs `task` once the current call stack has unwound. */
export function soon(task: () => void): void {
  void Promise.resolve().then(task)
}
