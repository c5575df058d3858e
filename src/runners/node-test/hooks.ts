// Gives the hooks of node:test the cassette of their suite.
import nodeTest, { type TestContext } from 'node:test'
import type { FilePlace } from '../../library/test-names.ts'
import { warnOnce } from '../../support/errors.ts'
import { coverHook, suiteHooksFor } from '../shared/function-tests.ts'
import { hasCassette, type Layers } from '../shared/naming.ts'
import type { Phase, SuiteHooks } from '../shared/suite-hooks.ts'
import { callTest, type TestRun } from '../shared/test-run.ts'
import { lineageOf, observeNodeTest, type Body, type NodeTest } from './node-hooks.ts'

/** Where the code that is declaring tests stands. */
export type Surroundings = () => { file: FilePlace; titles: string[]; layers: Layers; identity: object | undefined }

/** The functions that run our tests, with their options. */
export const layersOfBody = new WeakMap<object, Layers>()

/** By full name. */
export const runningTests = new Map<string, TestRun>()

const ourTests = new WeakMap<NodeTest, Layers>()
const byFullName = new Map<string, { titles: string[]; layers: Layers }>()
const suitesInUse = new WeakSet<NodeTest>()

const titlesOf = (test: NodeTest): string[] => lineageOf(test).map(({ name }) => name)

function onTest(test: NodeTest, body: unknown): void {
  const layers = layersOfBody.get(body as object)
  if (!layers) return
  ourTests.set(test, layers)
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
      ? { titles: titlesOf(owner), layers: ofTest }
      : byFullName.get((args[0] as TestContext).fullName)
    if (test) return hooks.run({ phase, hook, layers: test.layers, test: test.titles }, call)
    // For a subtest, which shares its parent's cassette.
    const parent = [...runningTests].find(([name]) => (args[0] as TestContext).fullName?.startsWith(`${name} > `))
    return parent ? parent[1].run(call) : call()
  }
}

type Hooks = Pick<typeof nodeTest, 'before' | 'after' | 'beforeEach' | 'afterEach'>

/** Returns the hooks to export. They matter where node:test's own cannot be reached, as on Bun and Deno. */
export function coverHooks(surroundings: Surroundings): Hooks {
  const isNode = !('Bun' in globalThis || 'Deno' in globalThis)
  if (
    isNode &&
    observeNodeTest({ onTest, onHook: (owner, kind, hook) => onHook(surroundings, owner, kind as Phase, hook) })
  )
    return nodeTest
  if (isNode)
    warnOnce(
      'node:test hooks',
      'On this Node, hooks that are imported from node:test get no cassette. Import them from cassette-vcr/node-test.',
    )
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
