// For `setupFilesAfterEnv`: gives every test a cassette.
import { afterEach, beforeAll, beforeEach, expect } from '@jest/globals'
import { expectMatchers, type ExpectMatchers } from '../api/assertions.ts'
import { placesOf, type TestPlace } from '../library/test-names.ts'
import { fileInJest } from '../settings/running-test.ts'
import { ConfigurationError } from '../support/errors.ts'
import { isList } from '../support/values.ts'
import {
  combinedOptions,
  hasCassette,
  noteListed,
  noteOptions,
  type Layers,
  type TestCassetteOptions,
} from './shared/naming.ts'
import { PHASES_OF_HOOKS, placesOfHooks, SuiteHooks } from './shared/suite-hooks.ts'
import { callTest, TestRun } from './shared/test-run.ts'
import { checkVersion } from './shared/versions.ts'

checkVersion('jest', 28, 'jest')

declare global {
  namespace jest {
    interface Matchers<R> extends ExpectMatchers<R> {}
  }
}

declare module 'expect' {
  interface Matchers<R extends void | Promise<void>> extends ExpectMatchers<R> {}
}

interface Hook {
  type: keyof typeof PHASES_OF_HOOKS
  fn: () => unknown
}

interface Block {
  name: string
  parent?: Block
  children?: Block[]
  hooks?: Hook[]
}

interface Test extends Block {
  fn: () => unknown
  concurrent: boolean
  /** `test.failing`, which stops early and passes. */
  failing: boolean
  errors: unknown[]
  status?: string
}

interface State {
  rootDescribeBlock: Block
  currentDescribeBlock: Block
  currentlyRunningTest: Test | null
  hasStarted: boolean
}

/** Jest has no public way to tell a hook the suites of its test, or that the test failed. */
function state(): State {
  const key = Object.getOwnPropertySymbols(globalThis).find(({ description }) => description === 'JEST_STATE_SYMBOL')
  if (!key)
    throw new ConfigurationError(
      "cassette-vcr/jest needs Jest's default test runner, and belongs in setupFilesAfterEnv.",
    )
  return Reflect.get(globalThis, key) as State
}

const optionsOf = new WeakMap<Block, TestCassetteOptions>()
const lineageOf = (block: Block): Block[] => (block.parent ? [...lineageOf(block.parent), block] : [block])
const testsIn = (block: Block): Test[] => block.children?.flatMap(testsIn) ?? [block as Test]
const suitesIn = (block: Block): Block[] => (block.children ? [block, ...block.children.flatMap(suitesIn)] : [])
const layersOf = (block: Block): Layers => lineageOf(block).map((each) => optionsOf.get(each))
const titlesOf = (block: Block): string[] =>
  lineageOf(block)
    .slice(1)
    .map(({ name }) => name)

/** Options for the cassettes of the tests in this `describe` block or file. `false` for none. */
export function cassetteOptions(options: TestCassetteOptions): void {
  if (state().hasStarted)
    throw new ConfigurationError(
      'Call cassetteOptions in a describe block or at the top of the file, not in a test or hook.',
    )
  optionsOf.set(state().currentDescribeBlock, combinedOptions([options]))
  noteOptions(options)
}

let places: Map<Test, TestPlace>
let current: TestRun | undefined

const start = (kind: 'context' | 'stack', test: Test): TestRun =>
  new TestRun(kind, places.get(test)!, combinedOptions(layersOf(test)))

/** Jest also takes a generator, and waits for what it yields. */
async function callHook(fn: Hook['fn'], self: unknown): Promise<void> {
  const result = await callTest(fn, self, [])
  if (Object.prototype.toString.call(result) !== '[object Generator]') return
  const steps = result as Generator<unknown, unknown, unknown>
  for (let step = steps.next(); !step.done;)
    step = await Promise.resolve(step.value).then(
      (value) => steps.next(value),
      (error) => steps.throw(error),
    )
}

/** Those that run while no test's cassette is in. At the top of a file, hooks of one kind run in the order given. */
function hooksOutsideTests({ hooks = [], parent }: Block): Hook[] {
  const indexOf = (fn: Hook['fn']): number => hooks.findIndex((hook) => hook.fn === fn)
  return hooks.filter(({ type, fn }, index) => {
    if (type === 'beforeEach') return !parent && index < indexOf(insert)
    return type === 'afterEach' ? !parent && index > indexOf(eject) : fn !== prepare
  })
}

function coverHooks(suite: Block, place: TestPlace): void {
  const hooks = new SuiteHooks(place)
  const haveAllPassed = (): boolean =>
    testsIn(suite).every(({ status, errors }) => status === 'done' && errors.length === 0)
  for (const hook of hooksOutsideTests(suite)) {
    const { type, fn } = hook
    hook.fn = function (this: unknown) {
      const test = type.endsWith('Each') ? state().currentlyRunningTest! : undefined
      const call = {
        phase: PHASES_OF_HOOKS[type],
        hook,
        layers: layersOf(test ?? suite),
        test: test && titlesOf(test),
        haveAllPassed,
      }
      return hooks.run(call, () => callHook(fn, this))
    }
  }
}

function prepare(): void {
  const { rootDescribeBlock } = state()
  const file = { ...fileInJest(), root: process.cwd(), file: expect.getState().testPath! }
  const suites = placesOf(file, suitesIn(rootDescribeBlock), titlesOf)
  places = placesOf(file, testsIn(rootDescribeBlock), titlesOf)
  const ofHooks = [...suites].flatMap(([suite, place]) =>
    hooksOutsideTests(suite).flatMap(({ type }) => [
      ...placesOfHooks(place, [PHASES_OF_HOOKS[type]]),
      ...(type.endsWith('Each')
        ? [...places.values()].flatMap((test) => placesOfHooks(test, [PHASES_OF_HOOKS[type]]))
        : []),
    ]),
  )
  noteListed(file, [...places.values(), ...ofHooks])
  for (const [suite, place] of suites)
    if (testsIn(suite).some((test) => hasCassette(layersOf(test)))) coverHooks(suite, place)
  // Jest runs no hooks for concurrent tests.
  for (const test of [...places.keys()].filter(({ concurrent }) => concurrent)) {
    const { fn } = test
    test.fn = () => start('context', test).around(() => callTest(fn, undefined, []))
  }
}

function insert(): void {
  current = start('stack', state().currentlyRunningTest!)
}

async function eject(): Promise<void> {
  const run = current
  current = undefined
  const { errors, failing } = state().currentlyRunningTest!
  await run?.end({ failed: errors.length > 0, skipped: failing, error: isList(errors[0]) ? errors[0][0] : errors[0] })
}

expect.extend(expectMatchers)
beforeAll(prepare)
// Ahead of the hooks of an earlier set-up file.
const { hooks: declared = [] } = state().currentDescribeBlock
declared.unshift(declared.pop()!)
beforeEach(insert)
afterEach(eject)
