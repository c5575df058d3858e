// For `setupFilesAfterEnv`: gives every test a cassette.
import { afterEach, beforeAll, beforeEach, expect } from '@jest/globals'
import { expectMatchers, type ExpectMatchers } from '../api/assertions.ts'
import { ConfigurationError } from '../support/errors.ts'
import { isList } from '../support/values.ts'
import { callTest, combinedOptions, listTests, TestRun, type TestCassetteOptions } from './test-run.ts'

declare global {
  namespace jest {
    interface Matchers<R> extends ExpectMatchers<R> {}
  }
}

declare module 'expect' {
  interface Matchers<R extends void | Promise<void>> extends ExpectMatchers<R> {}
}

interface Block {
  name: string
  parent?: Block
  children?: Block[]
}

interface Test extends Block {
  fn: () => unknown
  concurrent: boolean
  /** `test.failing`, which stops early and passes. */
  failing: boolean
  errors: unknown[]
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

/** Options for the cassettes of the tests in this `describe` block or file. `false` for none. */
export function cassetteOptions(options: TestCassetteOptions): void {
  if (state().hasStarted)
    throw new ConfigurationError(
      'Call cassetteOptions in a describe block or at the top of the file, not in a test or hook.',
    )
  optionsOf.set(state().currentDescribeBlock, combinedOptions([options]))
}

let names: Map<Test, string>
let current: TestRun | undefined

const start = (kind: 'context' | 'stack', test: Test): TestRun =>
  new TestRun(kind, names.get(test)!, combinedOptions(lineageOf(test).map((block) => optionsOf.get(block))))

expect.extend(expectMatchers)

beforeAll(() => {
  const tests = testsIn(state().rootDescribeBlock)
  const place = { root: process.cwd(), file: expect.getState().testPath! }
  names = listTests(place, tests, (test) =>
    lineageOf(test)
      .slice(1)
      .map(({ name }) => name),
  )
  // Jest runs no hooks for concurrent tests.
  for (const test of tests.filter(({ concurrent }) => concurrent)) {
    const { fn } = test
    test.fn = () => start('context', test).around(() => callTest(fn, undefined, []))
  }
})

beforeEach(() => {
  current = start('stack', state().currentlyRunningTest!)
})

afterEach(async () => {
  const run = current
  current = undefined
  const { errors, failing } = state().currentlyRunningTest!
  await run?.end({ failed: errors.length > 0, skipped: failing, error: isList(errors[0]) ? errors[0][0] : errors[0] })
})
