// What node:test, Bun and Deno have in common: a test can be reached only by wrapping its function.
import { resetStubs } from '../../api/stubbing.ts'
import type { Outcome } from '../../api/committing.ts'
import { nameOf, type FilePlace, type TestPlace } from '../../library/test-names.ts'
import { prepareProject } from '../../settings/current-project.ts'
import { claimPlace, combinedOptions, noteDeclared, type Layers } from './naming.ts'
import { SuiteHooks, type Phase } from './suite-hooks.ts'
import { callTest, TestRun } from './test-run.ts'

type Body = (...args: never[]) => unknown

const hooksOfSuites = new Map<string, Map<object | undefined, SuiteHooks>>()
const namesTaken = new Set<string>()
const declarations = new Map<string, number>()
let running = 0

/** Counts tests of the same title as they are declared, so that skipping one test does not rename another. */
export function nextOccurrence(key: string): number {
  declarations.set(key, (declarations.get(key) ?? -1) + 1)
  return declarations.get(key)!
}

/** Returns `place`, or its next free occurrence if another test has taken it. */
export function freePlace(place: TestPlace, taken = namesTaken): TestPlace {
  for (let occurrence = place.occurrence ?? 0; ; occurrence++) {
    const candidate = { ...place, occurrence }
    if (taken.size === taken.add(nameOf(candidate)).size) continue
    claimPlace(candidate)
    return candidate
  }
}

/** `identity` is any object that identifies the suite, or undefined for the top level of the file. */
export function suiteHooksFor(identity: object | undefined, file: FilePlace, titles: string[]): SuiteHooks {
  const ofFile = hooksOfSuites.get(file.file) ?? new Map<object | undefined, SuiteHooks>()
  hooksOfSuites.set(file.file, ofFile)
  if (!ofFile.has(identity)) {
    const occurrence = nextOccurrence(JSON.stringify(['hooks', file.file, ...titles]))
    ofFile.set(identity, new SuiteHooks({ ...file, titles, occurrence }))
  }
  return ofFile.get(identity)!
}

/** Gives a hook its suite's cassette, if `applies` says so when it runs. The hook need not know which test it runs for. */
export function coverHook(
  { identity, file, titles, layers }: { identity?: object; file: FilePlace; titles: string[]; layers: Layers },
  phase: Phase,
  hook: Body,
  applies = (): boolean => true,
): (...args: unknown[]) => Promise<void> {
  const hooks = suiteHooksFor(identity, file, titles)
  if (phase.endsWith('Each')) noteDeclared(file, phase)
  else hooks.note(phase)
  return async function (this: unknown, ...args) {
    const call = (): unknown => callTest(hook, this, args)
    await (applies() ? hooks.run({ phase, hook, layers }, call) : call())
  }
}

export interface FunctionTest {
  place: TestPlace
  layers: Layers
  /** True if the runner commits later, with its final verdict. Otherwise the commit follows the eject. */
  getsVerdict: boolean
  outcomeIfReturned?: () => Outcome
  /** May give another place, once the config file has loaded. */
  choosePlace?: () => TestPlace
  /** If this settles, the runner goes on without waiting for the eject. */
  earlyReturn?: Promise<unknown>
}

/** Runs `task` under the test's cassette. It starts synchronously, unless the config file has yet to be imported. */
export async function runFunction(test: FunctionTest, task: (run: TestRun) => unknown): Promise<void> {
  const loading = prepareProject(test.place)
  if (loading) await loading
  const run = new TestRun('context', test.choosePlace?.() ?? test.place, combinedOptions(test.layers))
  running++
  try {
    const ejected = run.around(() => task(run), test.outcomeIfReturned)
    await (test.earlyReturn ? Promise.race([ejected, test.earlyReturn]) : ejected)
  } finally {
    // Hooks run outside the test's context, so their stubs are those of the process.
    if (--running === 0) resetStubs()
    if (!test.getsVerdict) run.commit()
  }
}
