// Gives the hooks of node:test the cassette of their suite.
import nodeTest, { type TestContext } from 'node:test'
import { disableNetConnect } from '../../api/stubbing.ts'
import type { FilePlace } from '../../library/test-names.ts'
import { warnOnce } from '../../support/errors.ts'
import { coverHook, suiteHooksFor } from '../shared/function-tests.ts'
import { hasCassette, type Layers } from '../shared/naming.ts'
import type { Phase, SuiteHooks } from '../shared/suite-hooks.ts'
import { callTest, type TestRun } from '../shared/test-run.ts'
import { lineageOf, observeNodeTest, type Body, type NodeTest, type Observer } from './internals.ts'

/** Returns the file and the suite in which tests are being declared. */
export type Surroundings = () => { file: FilePlace; titles: string[]; layers: Layers; identity: object | undefined }

/** One of our tests. `run` is set once it has started. */
export interface Declared {
  layers: Layers
  run?: TestRun
  /** False on Bun and Deno, whose node:test does not tell us the final verdict. */
  getsVerdict: boolean
}

export const declaredByBody = new WeakMap<object, Declared>()

/** The tests that are running, by their full names. */
export const runningTests = new Map<string, TestRun>()

const ourTests = new WeakMap<NodeTest, Declared>()
const byFullName = new Map<string, { titles: string[]; layers: Layers }>()
const suitesInUse = new WeakSet<NodeTest>()

const titlesOf = (test: NodeTest): string[] => lineageOf(test).map(({ name }) => name)

function onTest(test: NodeTest, body: unknown): void {
  const declared = declaredByBody.get(body as object)
  if (!declared) return
  const { layers } = declared
  declared.getsVerdict = true
  ourTests.set(test, declared)
  byFullName.set(titlesOf(test).join(' > '), { titles: titlesOf(test), layers })
  if (hasCassette(layers)) for (const suite of lineageOf(test).slice(0, -1)) suitesInUse.add(suite)
}

function onHook(surroundings: Surroundings, owner: NodeTest, phase: Phase, hook: Body): Body {
  const { file, layers } = surroundings()
  const ofTest = ourTests.get(owner)
  // A test's other hooks run while its own cassette is in.
  if (lineageOf(owner).some((test) => ourTests.has(test)) && !(ofTest && phase === 'after')) return hook
  const suite = ofTest ? owner.parent! : owner
  const hooks: SuiteHooks = suiteHooksFor(suite, file, titlesOf(suite))
  const isForTest = ofTest !== undefined || phase.endsWith('Each')
  if (!isForTest) hooks.note(phase)
  return function (this: unknown, ...args: unknown[]) {
    const call = (): unknown => callTest(hook, this, args)
    if (!isForTest) return !owner.parent || suitesInUse.has(owner) ? hooks.run({ phase, hook, layers }, call) : call()
    const test = ofTest
      ? { titles: titlesOf(owner), layers: ofTest.layers }
      : byFullName.get((args[0] as TestContext).fullName)
    if (test) return hooks.run({ phase, hook, layers: test.layers, test: test.titles }, call)
    // The hook runs for a subtest, which shares its parent's cassette.
    const parent = [...runningTests].find(([name]) => (args[0] as TestContext).fullName?.startsWith(`${name} > `))
    return parent ? parent[1].run(call) : call()
  }
}

type Hooks = Pick<typeof nodeTest, 'before' | 'after' | 'beforeEach' | 'afterEach'>

/** Returns the hooks to export. They differ from those of node:test only where those cannot be wrapped, as on Bun and Deno. */
export function coverHooks(surroundings: Surroundings): Hooks {
  const isNode = !('Bun' in globalThis || 'Deno' in globalThis)
  const observer: Observer = {
    onTest,
    onHook: (owner, kind, hook) => onHook(surroundings, owner, kind as Phase, hook),
    onVerdict: (test, verdict) => ourTests.get(test)?.run?.commit(verdict),
  }
  if (isNode && observeNodeTest(observer)) return nodeTest
  if (isNode) {
    disableNetConnect()
    warnOnce(
      'node:test hooks',
      'On this Node, hooks that are imported from node:test get no cassette, so requests outside a cassette are refused. Import the hooks from cassette-vcr/node-test.',
    )
  }
  const covered =
    (phase: keyof Hooks) =>
    (hook: Body = () => {}, options?: object): void => {
      const { file, titles, layers, identity } = surroundings()
      nodeTest[phase](coverHook({ identity, file, titles, layers }, phase, hook), options)
    }
  return {
    before: covered('before'),
    after: covered('after'),
    beforeEach: covered('beforeEach'),
    afterEach: covered('afterEach'),
  }
}
