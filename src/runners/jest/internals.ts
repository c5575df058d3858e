// Jest's private state. Jest has no public way to tell a hook the suites of its test, or how the test ended.
import { expect } from '@jest/globals'
import { soon } from '../../support/clock.ts'
import { ConfigurationError } from '../../support/errors.ts'
import { hiddenField } from '../../support/values.ts'
import { checkVersion, privatePartsOf } from '../shared/compatibility.ts'

export interface Hook {
  type: 'beforeAll' | 'afterAll' | 'beforeEach' | 'afterEach'
  fn: () => unknown
}

export interface Block {
  name: string
  parent?: Block
  children?: Block[]
  hooks?: Hook[]
}

export interface Test extends Block {
  fn: () => unknown
  concurrent: boolean
  /** True for `test.failing`, which passes by throwing. */
  failing: boolean
  errors: unknown[]
  status: string | null
}

interface State {
  rootDescribeBlock: Block
  currentDescribeBlock: Block
  currentlyRunningTest: Test | null
  hasStarted: boolean
}

checkVersion('jest', 28, 'jest')

const found = privatePartsOf('Jest')

export function state(): State {
  const value = hiddenField(globalThis, 'JEST_STATE_SYMBOL')
  if (value) return value as State
  throw new ConfigurationError("cassette-vcr/jest needs Jest's default test runner, and belongs in setupFilesAfterEnv.")
}

export const runningTest = (): Test => found(state().currentlyRunningTest ?? undefined, 'the running test')

export function hooksOf(block: Block): Hook[] {
  const hooks = found(block.hooks, 'the hooks of a suite')
  for (const { type, fn } of hooks) found(type && fn, 'the function of a hook')
  return hooks
}

export const lineageOf = (block: Block): Block[] => (block.parent ? [...lineageOf(block.parent), block] : [block])

export const suitesIn = (block: Block): Block[] => (block.children ? [block, ...block.children.flatMap(suitesIn)] : [])

export function testsIn(block: Block): Test[] {
  if (block.children) return block.children.flatMap(testsIn)
  const test = block as Test
  for (const part of [test.errors, test.concurrent, test.status, test.parent]) found(part, 'the tests of a suite')
  return [test]
}

/**
 * Calls `listener` whenever Jest has a test's final verdict. After the last hook, Jest asks `expect` for the errors of
 * `expect.assertions`, and adds those and the errors of snapshots to the test. No hook runs that late.
 */
export function onVerdict(listener: () => void): void {
  const owner: { extractExpectedAssertionsErrors?: () => unknown } = expect
  const extract = found(owner.extractExpectedAssertionsErrors, 'the end of a test')
  owner.extractExpectedAssertionsErrors = () => {
    soon(listener)
    return extract()
  }
}
