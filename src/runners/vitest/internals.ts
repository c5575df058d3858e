// Vitest's runner and its helpers, which each version of Vitest exports from a different place.
import * as vitest from 'vitest'
import { checkVersion, hiddenField, privatePartsOf } from '../vitest-bridge.ts'

export type Task = vitest.RunnerTask
export type Suite = vitest.RunnerTestSuite
export type Callable = (...args: unknown[]) => unknown

export interface Runner {
  config: { root: string }
  importFile(file: string, source: 'collect'): unknown
  onBeforeRunSuite: (this: Runner, suite: Suite) => unknown
  onAfterRunSuite: (this: Runner, suite: Suite) => unknown
  onAfterRunTask: (this: Runner, test: Task) => unknown
  onBeforeTryTask: (this: Runner, test: Task, ...rest: unknown[]) => unknown
}

interface Internals {
  runner: Runner
  getCurrentSuite: typeof vitest.TestRunner.getCurrentSuite
  getHooks: (suite: Task) => Partial<Record<string, Callable[]>>
  getFn: (test: Task) => Callable
  setFn: (test: Task, fn: Callable) => void
}

checkVersion('vitest', 3, 'vitest')

const found = privatePartsOf('Vitest')

/** Vitest has `aroundEach` and `aroundAll` from 4.1. */
export const hasAroundHooks = 'aroundEach' in vitest

async function load(): Promise<Internals> {
  if (hasAroundHooks) {
    const { prototype, getCurrentSuite, getSuiteHooks } = vitest.TestRunner
    return { runner: prototype, getCurrentSuite, getHooks: getSuiteHooks } as unknown as Internals
  }
  // Vite would resolve a literal name in every version, also where it does not exist.
  const [runners, helpers] = await Promise.all(
    ['runners', 'suite'].map((name): Promise<unknown> => import(/* @vite-ignore */ `vitest/${name}`)),
  )
  const { VitestTestRunner } = runners as { VitestTestRunner: { prototype: Runner } }
  return { ...(helpers as Internals), runner: VitestTestRunner.prototype }
}

const internals = await load()
export const { runner, getCurrentSuite, getFn, setFn } = internals
for (const method of [runner.onBeforeRunSuite, runner.onAfterRunTask]) found(method, "the runner's callbacks")

export const hooksOf = (suite: Task, kind: string): Callable[] =>
  kind === 'aroundAll' && !hasAroundHooks ? [] : found(internals.getHooks(suite)[kind], 'the hooks of a suite')

export const lineageOf = (task: Task): Task[] =>
  task.suite && task.suite !== task.file ? [...lineageOf(task.suite), task] : [task]

export const testsIn = (task: Task): Task[] => (task.type === 'suite' ? task.tasks.flatMap(testsIn) : [task])

export const suitesIn = (task: Task): Suite[] => (task.type === 'suite' ? [task, ...task.tasks.flatMap(suitesIn)] : [])

/** Vitest keeps a hook's timeouts as properties of the function. */
export function wrapHooks(suite: Task, kind: string, wrap: (hook: Callable) => Callable): void {
  const hooks = hooksOf(suite, kind)
  for (const [index, hook] of hooks.entries()) hooks[index] = Object.assign(wrap(hook), hook)
}

/** Vitest looks for a test's line in only ten frames of the stack, and our frames may have pushed the test file out. */
export function restoreLocation(task: Task): void {
  const worker = Reflect.get(globalThis, '__vitest_worker__') as
    { config?: { includeTaskLocation?: boolean } } | undefined
  if (task.location || !worker?.config?.includeTaskLocation) return
  const frame = new Error().stack
    ?.split('\n')
    .find((line) => line.replaceAll('\\', '/').includes(`${task.file.filepath}:`))
  const [, line, column] = /:(\d+):(\d+)\)?$/.exec(frame ?? '') ?? []
  if (line) task.location = { line: Number(line), column: Number(column) }
}

interface Registration {
  name: string
  scope: string
  value: unknown
  /** The fixture that this one overrides. */
  parent?: Registration
}

interface TestFixtures {
  _definitions?: { get(suite: Suite): Map<string, Registration> }[]
  getFileContexts?(file: Suite): object[]
}

/** From 4.1, this class keeps the fixtures of every `test.extend`. */
function classOfFixtures(): TestFixtures {
  const chain = hiddenField(vitest.test, 'kChainableContext') as { getFixtures?(): object } | undefined
  return found(chain?.getFixtures?.(), 'the fixtures').constructor as TestFixtures
}

const withParents = (fixture: Registration | undefined): Registration[] =>
  fixture ? [fixture, ...withParents(fixture.parent)] : []

export function fixturesIn(file: Suite): Registration[] {
  if (!hasAroundHooks) return []
  const definitions = found(classOfFixtures()._definitions, 'the list of fixtures')
  const lists = new Set(suitesIn(file).flatMap((suite) => definitions.map((each) => each.get(suite))))
  return [...lists].flatMap((list) => [...list.values()].flatMap(withParents))
}

/** The objects through which a file's `test.beforeAll` and its like get their fixtures. */
export const contextsOfHooks = (file: Suite): object[] =>
  hasAroundHooks ? found(classOfFixtures().getFileContexts?.(file), 'the fixtures of hooks') : []
