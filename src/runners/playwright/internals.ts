// What Playwright has no public way to tell: the tests of a file, and which hook is running.
import { test, type TestInfo } from '@playwright/test'
import { ConfigurationError } from '../../support/errors.ts'
import { hiddenField } from '../../support/values.ts'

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

const unsupported = (what: string): ConfigurationError =>
  new ConfigurationError(
    `cassette-vcr/playwright cannot ${what} in this version of @playwright/test. Upgrade both packages, or use \`cassette serve\`.`,
  )

/** The method that the editor plug-ins and `reuseContext` use in place of `newContext`. */
export const NEW_CONTEXT_FOR_REUSE = '_newContextForReuse'

/** By spec file, as it was declared: with the tests that a filter leaves out. */
const files = new Map<string, Suite>()

export const suiteOfFile = (file: string): Suite | undefined => files.get(file)

/** Every declaration asks for its suite, whichever `test.extend` or `mergeTests` it comes from. */
export function watchDeclarations(): void {
  const type = hiddenField(test, 'testType')
  const prototype = (type ? Object.getPrototypeOf(type) : {}) as { _currentSuite?: (...args: unknown[]) => Suite }
  const original = prototype._currentSuite
  if (!original) throw unsupported('list the tests of a file')
  prototype._currentSuite = function (...args) {
    const suite = original.apply(this, args)
    if (!suite.parent) files.set(suite._requireFile, suite)
    return suite
  }
}

/** The `beforeAll` or `afterAll` whose fixtures are being set up. */
export function runningSuiteHook(testInfo: TestInfo): Hook | undefined {
  const manager = Reflect.get(testInfo, '_timeoutManager') as { _running?: { runnable?: Hook } } | undefined
  const running = manager?._running?.runnable
  if (!running) throw unsupported('tell a hook from a test')
  return /^(?:before|after)All$/.test(running.type) ? running : undefined
}
