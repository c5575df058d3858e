// Gives Mocha's hooks the cassette of their suite.
import { prepareProject } from '../../settings/current-project.ts'
import { privatePartsOf } from '../shared/compatibility.ts'
import { hasCassette } from '../shared/naming.ts'
import { PHASES_OF_HOOKS, SuiteHooks, type Phase } from '../shared/suite-hooks.ts'
import {
  fileOf,
  filesOfHooks,
  isWholeTree,
  layersOf,
  phaseOf,
  placeOf,
  testsIn,
  type Hook,
  type Suite,
} from './tree.ts'

interface MochaModule {
  Hook: { prototype: Hook }
  Suite: { prototype: { emit: (this: Suite, event: string, ...args: unknown[]) => boolean } }
}

/** Notes which file declares each hook. Returns the prototype of hooks, if Mocha can be found from here. */
export function watchLoading(): Hook | undefined {
  let mocha: MochaModule
  try {
    mocha = require('mocha') as MochaModule
  } catch {
    return undefined
  }
  const { emit } = mocha.Suite.prototype
  let loading: unknown
  mocha.Suite.prototype.emit = function (event, ...args) {
    if (event === 'pre-require') loading = args[1]
    else if (event === 'post-require') loading = undefined
    else if (event in PHASES_OF_HOOKS && typeof loading === 'string') filesOfHooks.set(args[0] as Hook, loading)
    return emit.call(this, event, ...args)
  }
  return mocha.Hook.prototype
}

/** By suite and file, because the root suite has a cassette for each file. */
const hooksOfSuites = new WeakMap<Suite, Map<string, SuiteHooks>>()

async function runCovered(hook: Hook, phase: Phase, task: () => Promise<void>): Promise<void> {
  const { parent: suite, ctx } = hook
  const test = phase.endsWith('Each') ? ctx.currentTest : undefined
  // A hook of the root suite runs for the tests of every file.
  const file = fileOf(test ?? hook)
  await prepareProject(file)
  const byFile = hooksOfSuites.get(suite) ?? new Map<string, SuiteHooks>()
  hooksOfSuites.set(suite, byFile)
  if (!byFile.has(file.file)) byFile.set(file.file, new SuiteHooks(placeOf(suite, file)))
  // With --parallel, a plugin's hooks run once for each file.
  const turn = 'MOCHA_WORKER_ID' in process.env ? fileOf(test ?? testsIn(suite)[0] ?? hook) : undefined
  const haveAllPassed = (): boolean =>
    isWholeTree(suite) && suite.parent !== undefined && testsIn(suite).every(({ state }) => state === 'passed')
  const layers = layersOf(test?.retriedTest() ?? test ?? suite)
  await byFile.get(file.file)!.run({ file: turn, phase, hook, layers, test: test?.titlePath(), haveAllPassed }, task)
}

const covered = new WeakSet<Hook>()

export function coverHooks(prototype: Hook, needsCassette: (hook: Hook) => boolean): void {
  if (covered.has(prototype)) return
  covered.add(prototype)
  const run = privatePartsOf('Mocha')(prototype.run, 'the class of hooks')
  prototype.run = function (done) {
    const phase = needsCassette(this) ? phaseOf(this) : undefined
    const isForSuite = phase === 'before' || phase === 'after'
    if (!phase || (isForSuite && !testsIn(this.parent).some((test) => hasCassette(layersOf(test)))))
      return run.call(this, done)
    const task = (): Promise<void> =>
      new Promise((resolve, reject) => run.call(this, (error) => (error ? reject(error as Error) : resolve())))
    runCovered(this, phase, task).then(() => done(), done)
  }
}
