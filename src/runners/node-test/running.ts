// Runs one test of node:test under its cassette, for as long as Node counts the test as running.
import type { TestContext } from 'node:test'
import type { Outcome } from '../../api/committing.ts'
import { clearTimeout, elapsed, nextTurn, setTimeout } from '../../support/clock.ts'
import { once } from '../../support/lazy.ts'
import { isPromise } from '../../support/values.ts'
import { runFunction, type FunctionTest } from '../shared/function-tests.ts'
import type { TestRun } from '../shared/test-run.ts'
import { declareFor, remainderOf, testOf, type Body } from './internals.ts'

interface Progress {
  unfinished: number
  failed: boolean
  /** The calls of the test's function and of its subtests' functions that have not ended. */
  calls: Set<Promise<unknown>>
}

/** Calls a test's or a hook's function by Node's rules, in which a second parameter is a `done` callback. */
export function callAsNode(body: Body, self: unknown, context: unknown): unknown {
  if (body.length !== 2) return Reflect.apply(body, self, [context])
  let calls = 0
  let settle!: (error: unknown) => void
  const called = new Promise((resolve) => (settle = resolve))
  const done = (error?: unknown): void => {
    if (++calls === 2) throw new Error('callback invoked multiple times')
    settle(error)
  }
  const result: unknown = Reflect.apply(body, self, [context, done])
  const ended = isPromise(result)
    ? result.then(() => new Error('passed a callback but also returned a Promise'))
    : called
  return ended.then((error) => (error ? Promise.reject(error as Error) : undefined))
}

/** Subtests share the cassette, so a subtest that fails or does not finish counts for its parent. */
async function callWatched(body: Body, context: TestContext, progress: Progress): Promise<void> {
  const [skip, subtest] = [context.skip.bind(context), context.test.bind(context) as (...args: unknown[]) => unknown]
  const watched = (innerBody: Body): Body => {
    const call = async (inner: TestContext): Promise<void> => {
      try {
        await callWatched(innerBody, inner, progress)
        progress.unfinished--
      } catch (error) {
        progress.failed = true
        throw error
      }
    }
    return Object.defineProperty(call, 'name', { value: innerBody.name })
  }
  function test(...args: unknown[]): unknown {
    progress.unfinished++
    return declareFor(test, () =>
      subtest(...args.map((arg) => (typeof arg === 'function' ? watched(arg as Body) : arg))),
    )
  }
  Object.assign(context, {
    test,
    skip(reason?: string) {
      progress.unfinished++
      skip(reason)
    },
  })
  const call = Promise.resolve(callAsNode(body, context, context))
  progress.calls.add(call)
  await call.finally(() => progress.calls.delete(call))
}

const idleProcess = once(() => new Promise((resolve) => process.once('beforeExit', resolve)))

/** Resolves when the calls have ended, at the deadline, or when nothing is left that could make them go on. */
async function endOf({ calls }: Progress, deadline: number): Promise<void> {
  let timer: NodeJS.Timeout | undefined
  const late = new Promise((resolve) => (timer = setTimeout(resolve, deadline - elapsed()).unref()))
  await Promise.race([Promise.allSettled(calls), late, idleProcess()])
  clearTimeout(timer)
}

export async function runTest(
  context: TestContext,
  body: Body,
  given: FunctionTest,
  onStart: (run: TestRun) => void,
): Promise<void> {
  const progress: Progress = { unfinished: 0, failed: false, calls: new Set() }
  const { signal } = context
  const test = testOf(context)
  // A test that times out never returns.
  const timedOut = new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason as Error)))
  let returnEarly!: (result: Promise<unknown>) => void
  const earlyReturn = new Promise((resolve) => (returnEarly = resolve))

  async function task(run: TestRun): Promise<void> {
    onStart(run)
    Object.assign(context, { cassette: run.cassette })
    const result = Promise.race([callWatched(body, context, progress).then(() => test && remainderOf(test)), timedOut])
    try {
      await result
    } finally {
      if (progress.calls.size > 0) await nextTurn()
      // Node cancels a function that is still running, but cannot stop it. The cassette stays in for that function's
      // requests, and Node is not kept waiting, as a subtest would then pass that should have been cancelled.
      if (test && progress.calls.size > 0) {
        run.delayEject((deadline) => endOf(progress, deadline))
        returnEarly(result)
      }
    }
  }
  const outcomeIfReturned = (): Outcome => ({ failed: progress.failed, skipped: progress.unfinished > 0 })
  await runFunction({ ...given, outcomeIfReturned, earlyReturn }, task)
}
