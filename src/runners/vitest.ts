// `test` and `describe` of Vitest, with a cassette for each test.
import * as vitest from 'vitest'
import type { Cassette } from '../cassette/cassette.ts'
import type { ExpectMatchers } from '../api/assertions.ts'
import { combinedOptions, expectMatchers, listTests, TestRun } from './vitest-bridge.ts'
import type { TestCassetteOptions } from './test-run.ts'

// Vitest's own `Matchers` has other type parameters in each major version. Its assertions extend Chai's in all.
declare global {
  namespace Chai {
    interface Assertion extends ExpectMatchers {}
  }
}

declare module 'vitest' {
  interface TestOptions {
    /** Options for the cassette of this test, or of each test in this suite. `false` for none. */
    cassette?: TestCassetteOptions
  }
}

type Task = vitest.RunnerTask

const optionsOf = new WeakMap<object, TestCassetteOptions | undefined>()
const running = new WeakSet<Task>()
const namesByFile = new WeakMap<Task, Map<Task, string>>()
const hooked = new WeakSet<object>()

const lineageOf = (task: Task): Task[] =>
  task.suite && task.suite !== task.file ? [...lineageOf(task.suite), task] : [task]
const testsIn = (task: Task): Task[] => (task.type === 'suite' ? task.tasks.flatMap(testsIn) : [task])

function nameOf(task: Task): string {
  const { file } = task
  if (!namesByFile.has(file)) {
    const root = file.filepath.endsWith(file.name) ? file.filepath.slice(0, -file.name.length) : process.cwd()
    namesByFile.set(
      file,
      listTests({ root, file: file.filepath }, testsIn(file), (test) => lineageOf(test).map(({ name }) => name)),
    )
  }
  return namesByFile.get(file)!.get(task)!
}

/** `aroundEach` is the one hook whose async context reaches the test, which concurrent tests need. */
function wrapTests(applies: (task: Task) => boolean): void {
  vitest.aroundEach(async (runTest, { task }) => {
    if (running.has(task) || !applies(task)) return await runTest()
    const run = new TestRun(
      'context',
      nameOf(task),
      combinedOptions(lineageOf(task).map((each) => optionsOf.get(each))),
    )
    const earlierErrors = task.result?.errors?.length ?? 0
    running.add(task)
    // Assigned directly: with `test.extend`, every test and hook would have to destructure its context.
    Object.assign(task.context, { cassette: run.cassette })
    try {
      await run.run(runTest)
    } finally {
      running.delete(task)
      const { state, errors, pending } = task.result as vitest.RunnerTaskResult & { pending?: boolean }
      const skipped = state === 'skip' || pending === true
      await run.end({ failed: state === 'fail' && !skipped, skipped, error: errors?.[earlierErrors] })
    }
  })
}

/** @internal For the set-up file. */
export function wrapAllTests(): void {
  vitest.expect.extend(expectMatchers)
  wrapTests(() => true)
}

type Declare = (...args: unknown[]) => unknown

/** Sees each call that declares something, however it is chained: `test.concurrent.each(table)(title, options, fn)`. */
function observed<Api extends object>(
  api: Api,
  declare: (call: Declare, args: unknown[], options: TestCassetteOptions | undefined) => unknown,
): Api {
  const again = (value: unknown): unknown => (typeof value === 'function' ? observed(value, declare) : value)
  return new Proxy(api, {
    get(target, key) {
      const value: unknown = Reflect.get(target, key)
      if (
        typeof value !== 'function' ||
        typeof key === 'symbol' ||
        key in Function.prototype ||
        /^(?:before|after|around)/.test(key)
      )
        return value
      return observed(
        Object.hasOwn(value, 'skip') ? value : (value.bind(target) as Declare),
        key === 'describe' || key === 'suite' ? declareSuite : declare,
      )
    },
    apply(target, _self, args: unknown[]) {
      const call: Declare = (...given) => Reflect.apply(target as Declare, undefined, given)
      const [title, given] = args
      if (typeof title !== 'string' && typeof title !== 'function') return again(call(...args))
      if (typeof given !== 'object' || given === null || !('cassette' in given))
        return again(declare(call, args, undefined))
      const { cassette, ...rest } = given
      return again(declare(call, [title, rest, ...args.slice(2)], cassette as TestCassetteOptions | undefined))
    },
  })
}

function declareTest(call: Declare, args: unknown[], options: TestCassetteOptions | undefined): unknown {
  const collector = vitest.TestRunner.getCurrentSuite()
  const before = collector.tasks.length
  const result = call(...args)
  for (const task of collector.tasks.slice(before)) optionsOf.set(task, options)
  // The collector of a file's top level serves the next file too, with a new suite.
  const suite = collector.suite ?? collector.file ?? collector
  if (!hooked.has(suite) && hooked.add(suite)) wrapTests((task) => optionsOf.has(task))
  return result
}

function declareSuite(call: Declare, args: unknown[], options: TestCassetteOptions | undefined): unknown {
  const withOptions =
    (body: Declare): Declare =>
    (...given) => {
      optionsOf.set(vitest.TestRunner.getCurrentSuite().suite!, options)
      return body(...given)
    }
  return call(
    ...args.map((arg, index) =>
      options !== undefined && index > 0 && typeof arg === 'function' ? withOptions(arg as Declare) : arg,
    ),
  )
}

vitest.expect.extend(expectMatchers)

/** Vitest's `test`, with a cassette for each test. */
export const test = observed(vitest.test, declareTest) as vitest.TestAPI<{ cassette: Cassette }>
export { test as it }

/** Vitest's `describe`, which also takes `{ cassette: options }`. */
export const describe: vitest.SuiteAPI = observed(vitest.describe, declareSuite)
