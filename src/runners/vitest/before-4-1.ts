// Without `aroundEach`, no async context reaches from a hook to its test. So each is run in the test's context by itself.
import type { TestRun } from '../shared/test-run.ts'
import { getFn, runner, setFn, wrapHooks, type Callable, type Task } from './internals.ts'
import { isOurs, startTest } from './tasks.ts'

const attempts = new Map<Task, { run: TestRun; end: () => Promise<void> }>()
const wrapped = new WeakSet<Task>()

function inTest(test: Task, task: () => unknown): unknown {
  const attempt = attempts.get(test)
  return attempt ? attempt.run.run(task) : task()
}

const inItsTest =
  (hook: Callable): Callable =>
  async (...args) => {
    const { task } = args[0] as { task: Task }
    const result = await inTest(task, () => hook(...args))
    return typeof result === 'function' ? () => inTest(task, result as Callable) : result
  }

async function end(test: Task): Promise<void> {
  const attempt = attempts.get(test)
  attempts.delete(test)
  await attempt?.end()
}

/** Vitest 3.0 calls nothing more for a test that has skipped itself. */
async function endSkipped(): Promise<void> {
  for (const test of attempts.keys()) if (test.mode === 'skip') await end(test)
}

export function wrapTestsOneByOne(): void {
  const { onBeforeRunSuite, onAfterRunSuite, onBeforeTryTask } = runner
  runner.onBeforeRunSuite = async function (suite) {
    await endSkipped()
    if (suite.result?.state !== 'fail')
      for (const kind of ['beforeEach', 'afterEach']) wrapHooks(suite, kind, inItsTest)
    return await onBeforeRunSuite.call(this, suite)
  }
  runner.onAfterRunSuite = async function (suite) {
    await endSkipped()
    return await onAfterRunSuite.call(this, suite)
  }
  runner.onBeforeTryTask = async function (test, ...rest) {
    await endSkipped()
    await onBeforeTryTask.call(this, test, ...rest)
    if (test.type !== 'test' || !isOurs(test)) return
    if (!wrapped.has(test) && wrapped.add(test)) {
      const body = getFn(test)
      setFn(test, () => inTest(test, body))
    }
    attempts.set(test, startTest(test))
    // These run in reverse order.
    Object.assign(test, { onFinished: [() => end(test)] })
  }
}
