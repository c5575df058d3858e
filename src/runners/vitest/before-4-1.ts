// For Vitest before 4.1, which has no `aroundEach`. The test's function and each of its hooks enter its scope one by one.
import { getFn, runner, setFn, wrapHooks, type Callable, type Task } from './internals.ts'
import { isOurs, startTest } from './tasks.ts'

const attempts = new Map<Task, ReturnType<typeof startTest>>()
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

async function eject(test: Task): Promise<void> {
  const attempt = attempts.get(test)
  attempts.delete(test)
  await attempt?.eject()
}

/** Vitest 3.0 calls nothing more for a test that has skipped itself. */
async function ejectSkipped(): Promise<void> {
  for (const test of attempts.keys()) if (test.mode === 'skip') await eject(test)
}

export function wrapTestsOneByOne(): void {
  const { onBeforeRunSuite, onAfterRunSuite, onBeforeTryTask } = runner
  runner.onBeforeRunSuite = async function (suite) {
    await ejectSkipped()
    if (suite.result?.state !== 'fail')
      for (const kind of ['beforeEach', 'afterEach']) wrapHooks(suite, kind, inItsTest)
    return await onBeforeRunSuite.call(this, suite)
  }
  runner.onAfterRunSuite = async function (suite) {
    await ejectSkipped()
    return await onAfterRunSuite.call(this, suite)
  }
  runner.onBeforeTryTask = async function (test, ...rest) {
    await ejectSkipped()
    await onBeforeTryTask.call(this, test, ...rest)
    if (test.type !== 'test' || !isOurs(test)) return
    if (!wrapped.has(test) && wrapped.add(test)) {
      const body = getFn(test)
      setFn(test, () => inTest(test, body))
    }
    attempts.set(test, startTest(test))
    // The `onFinished` hooks run in reverse order, so this one runs last.
    Object.assign(test, { onFinished: [() => eject(test)] })
  }
}
