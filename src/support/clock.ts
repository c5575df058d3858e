// The real timers and clock.
// They are taken at load, so that fake timers installed by a test cannot stop a replay or date a recording.
import { performance } from 'node:perf_hooks'
import timers from 'node:timers'

export const { setTimeout, clearTimeout, setInterval, clearInterval, setImmediate } = timers

/** Node fires a longer timer at once. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1

const { timeOrigin } = performance

/** Milliseconds on a clock that never goes back. */
export const elapsed: () => number = performance.now.bind(performance)

/** Milliseconds since 1970. */
export const now = (): number => timeOrigin + elapsed()

export const nextTurn = (): Promise<void> => new Promise((resolve) => setImmediate(resolve))

/** Enough for bytes to pass a client's layers and reach the user's code. It takes some microseconds. */
export async function severalTurns(): Promise<void> {
  for (let turn = 0; turn < 8; turn++) await nextTurn()
}

/** The same for a client that also sets a timer of no length on the way, as XMLHttpRequest for Node does. */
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
