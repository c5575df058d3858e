// Vitest's runner and its helpers, which each version exports from another place.
import * as vitest from 'vitest'
import { checkVersion } from '../vitest-bridge.ts'

export type Task = vitest.RunnerTask
export type Suite = vitest.RunnerTestSuite
export type Callable = (...args: unknown[]) => unknown

export interface Runner {
  config: { root: string }
  importFile(file: string, source: 'collect'): unknown
  onBeforeRunSuite: (this: Runner, suite: Suite) => unknown
  onAfterRunSuite: (this: Runner, suite: Suite) => unknown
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

/** From 4.1. */
export const hasAroundHooks = 'aroundEach' in vitest

async function load(): Promise<Internals> {
  if (hasAroundHooks) {
    const { prototype, getCurrentSuite, getSuiteHooks } = vitest.TestRunner
    return { runner: prototype, getCurrentSuite, getHooks: getSuiteHooks } as unknown as Internals
  }
  // Not literals, which Vite would look for in any version.
  const [runners, helpers] = await Promise.all(
    ['runners', 'suite'].map((name): Promise<unknown> => import(/* @vite-ignore */ `vitest/${name}`)),
  )
  const { VitestTestRunner } = runners as { VitestTestRunner: { prototype: Runner } }
  return { ...(helpers as Internals), runner: VitestTestRunner.prototype }
}

export const { runner, getCurrentSuite, getHooks, getFn, setFn } = await load()

export const lineageOf = (task: Task): Task[] =>
  task.suite && task.suite !== task.file ? [...lineageOf(task.suite), task] : [task]

export const testsIn = (task: Task): Task[] => (task.type === 'suite' ? task.tasks.flatMap(testsIn) : [task])

export const suitesIn = (task: Task): Suite[] => (task.type === 'suite' ? [task, ...task.tasks.flatMap(suitesIn)] : [])

/** Vitest keeps a hook's timeouts as properties of the function. */
export function wrapHooks(suite: Task, kind: string, wrap: (hook: Callable) => Callable): void {
  const hooks = getHooks(suite)[kind] ?? []
  for (const [index, hook] of hooks.entries()) hooks[index] = Object.assign(wrap(hook), hook)
}
