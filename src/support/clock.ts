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

/** The tasks of `soon`, while the thread is blocked. */
let heldTasks: (() => void)[] | undefined

/** Runs `task` once the current call stack has unwound. */
export function soon(task: () => void): void {
  if (heldTasks) heldTasks.push(task)
  else void Promise.resolve().then(task)
}

/** Whether the calling code runs inside a synchronous spawn. No promise, timer or stream goes on until that is over. */
export const isBlocked = (): boolean => heldTasks !== undefined

/** Runs a loop that takes the place of the event loop. It calls `runSoonTasks` where promises would go on. */
export function whileBlocked<T>(loop: (runSoonTasks: () => void) => T): T {
  const [outer, tasks] = [heldTasks, (heldTasks = [] as (() => void)[])]
  try {
    return loop(() => {
      while (tasks.length > 0) tasks.shift()!()
    })
  } finally {
    heldTasks = outer
    tasks.forEach(soon)
  }
}
