// Gives the tests and suite hooks of a Vitest file their cassettes, once the file has been collected.
import type { TestPlace } from '../../library/test-names.ts'
import type { Layers, TestCassetteOptions } from '../shared/naming.ts'
import type { Phase } from '../shared/suite-hooks.ts'
import {
  combinedOptions,
  hasCassette,
  noteListed,
  placesOf,
  placesOfHooks,
  prepareProject,
  SuiteHooks,
  TestRun,
} from '../vitest-bridge.ts'
import {
  getHooks,
  lineageOf,
  runner,
  suitesIn,
  testsIn,
  wrapHooks,
  type Callable,
  type Runner,
  type Suite,
  type Task,
} from './internals.ts'

/** By test, and by the hook that stands in for a suite: in Vitest 3.0, a suite's body cannot get at its suite. */
export const optionsOf = new WeakMap<object, TestCassetteOptions | undefined>()
export const coverage = { isForAllTests: false }

const places = new WeakMap<Task, TestPlace>()
const PHASES: Record<string, Phase> = { beforeAll: 'before', afterAll: 'after', aroundAll: 'around' }

export const isOurs = (test: Task): boolean => coverage.isForAllTests || optionsOf.has(test)

const layersOf = (task: Task): Layers => lineageOf(task).map((each) => optionsOf.get(each))
const titlesOf = (task: Task): string[] => (task === task.file ? [] : lineageOf(task).map(({ name }) => name))

/** One attempt at a test. Call `end` when its hooks are done. */
export function startTest(task: Task): { run: TestRun; end: () => Promise<void> } {
  const run = new TestRun('context', places.get(task)!, combinedOptions(layersOf(task)))
  const earlierErrors = task.result?.errors?.length ?? 0
  // Assigned directly: with `test.extend`, every test and hook would have to destructure its context.
  if (task.type === 'test') Object.assign(task.context, { cassette: run.cassette })
  const end = (): Promise<void> => {
    const { state, errors, pending } = task.result as NonNullable<Task['result']> & { pending?: boolean }
    const skipped = state === 'skip' || pending === true
    return run.end({ failed: state === 'fail' && !skipped, skipped, error: errors?.[earlierErrors] })
  }
  return { run, end }
}

function takeOptions(suite: Suite): void {
  const hooks = getHooks(suite)['beforeAll'] ?? []
  const index = hooks.findIndex((hook) => optionsOf.has(hook))
  if (index !== -1) optionsOf.set(suite, optionsOf.get(hooks.splice(index, 1)[0]!))
}

function coverHooks(suite: Suite, place: TestPlace): void {
  const hooks = new SuiteHooks(place)
  const common = {
    layers: layersOf(suite),
    haveAllPassed: () => testsIn(suite).every(({ result }) => result?.state === 'pass'),
  }
  const covered =
    (phase: Phase) =>
    (hook: Callable): Callable =>
    async (...args) => {
      const result = await hooks.run({ ...common, phase, hook }, (outside) =>
        phase === 'around' ? hook(() => outside(args[0] as () => Promise<void>), ...args.slice(1)) : hook(...args),
      )
      return phase === 'before' && typeof result === 'function' ? covered('after')(result as Callable) : result
    }
  for (const [kind, phase] of Object.entries(PHASES)) wrapHooks(suite, kind, covered(phase))
}

/** A `beforeAll` may return a function that runs after the suite. */
function phasesOf(suite: Suite): Phase[] {
  const phases = Object.entries(PHASES).flatMap(([kind, phase]) => (getHooks(suite)[kind]?.length ? phase : []))
  return phases.includes('before') ? [...phases, 'after'] : phases
}

async function coverFile(task: Suite, running: Runner): Promise<void> {
  const { filepath, name } = task.file
  const root = filepath.endsWith(name) ? filepath.slice(0, -name.length) : process.cwd()
  const file = { root, file: filepath, runnerRoot: running.config.root }
  await prepareProject(file, (config) => running.importFile(config.replaceAll('\\', '/'), 'collect'))
  const suites = placesOf(file, suitesIn(task), titlesOf)
  const tests = placesOf(file, testsIn(task), titlesOf)
  for (const suite of suites.keys()) takeOptions(suite)
  for (const [test, place] of tests) places.set(test, place)
  noteListed(file, [
    ...tests.values(),
    ...[...suites].flatMap(([suite, place]) => placesOfHooks(place, phasesOf(suite))),
  ])
  for (const [suite, place] of suites)
    if (testsIn(suite).some((test) => isOurs(test) && hasCassette(layersOf(test)))) coverHooks(suite, place)
}

// No hook of ours could be sure to run before the first `beforeAll` of a file.
const { onBeforeRunSuite } = runner
runner.onBeforeRunSuite = async function (suite) {
  if (suite === suite.file && suite.result?.state !== 'fail' && testsIn(suite).some(isOurs))
    await coverFile(suite, this)
  return await onBeforeRunSuite.call(this, suite)
}
