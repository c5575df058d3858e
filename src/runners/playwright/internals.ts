// What Playwright has no public way to tell: the tests of a file, which hook is running, and when a test is over.
import { test, type TestInfo } from '@playwright/test'
import { hiddenField } from '../../support/values.ts'
import { privatePartsOf } from '../shared/compatibility.ts'

export interface Hook {
  type: string
  location: object
}

export interface Suite {
  parent?: Suite
  suites: Suite[]
  titlePath(): string[]
  allTests(): { titlePath(): string[] }[]
  _requireFile: string
  _hooks: Hook[]
  _use: { fixtures: Record<string, unknown> }[]
}

/** What each `extend` has added to a `test`. */
export type FixtureList = { fixtures: Record<string, unknown> }[]

interface TestType {
  fixtures?: FixtureList
  _currentSuite?: (this: TestType, ...args: unknown[]) => Suite
}

const found = privatePartsOf('@playwright/test')

/** The suite of each spec file as it was declared, with the tests that a filter leaves out. */
const files = new Map<string, Suite>()

export const suiteOfFile = (file: string): Suite | undefined => files.get(file)

/** Every declaration asks for its suite, whichever `test.extend` or `mergeTests` it comes from. */
export function watchDeclarations(onDeclaration: (list: FixtureList, builtIn: number, file: string) => void): void {
  const type = hiddenField(test, 'testType') as TestType | undefined
  const prototype = (type ? Object.getPrototypeOf(type) : {}) as TestType
  const builtIn = found(type?.fixtures, 'the list of fixtures').length
  const original = found(prototype._currentSuite, 'the tests of a file')
  prototype._currentSuite = function (...args) {
    const suite = original.apply(this, args)
    if (!suite.parent) files.set(found(suite._requireFile, 'the file of a suite'), suite)
    onDeclaration(this.fixtures!, builtIn, suite._requireFile)
    return suite
  }
}

/** The `beforeAll` or `afterAll` whose fixtures are being set up. */
export function runningSuiteHook(testInfo: TestInfo): Hook | undefined {
  const manager = Reflect.get(testInfo, '_timeoutManager') as { _running?: { runnable?: Hook } } | undefined
  const running = found(manager?._running?.runnable, 'the running hook')
  return /^(?:before|after)All$/.test(running.type) ? running : undefined
}

/** Stopping the trace is Playwright's last step for a test, after every fixture and hook. An error there fails the test. */
export function onVerdict(testInfo: TestInfo, listener: () => void): void {
  const tracing = Reflect.get(testInfo, '_tracing') as { stopIfNeeded?: () => Promise<void> } | undefined
  const stop = found(tracing?.stopIfNeeded, 'the end of a test')
  tracing!.stopIfNeeded = async () => {
    try {
      listener()
    } finally {
      await stop.call(tracing)
    }
  }
}
