// A root hook plugin, for `--require`: gives every test a cassette.
import type { Cassette } from '../cassette/cassette.ts'
import { combinedOptions, listTests, TestRun, type TestCassetteOptions } from './test-run.ts'

declare global {
  namespace Mocha {
    interface Suite {
      cassetteOptions?: TestCassetteOptions
    }
    interface Test {
      cassetteOptions?: TestCassetteOptions
    }
    interface Context {
      cassette: Cassette
    }
  }
}

interface Suite {
  parent?: Suite
  suites: Suite[]
  tests: Test[]
  cassetteOptions?: TestCassetteOptions
}

interface Test {
  file?: string
  parent: Suite
  state?: string
  pending: boolean
  cassetteOptions?: TestCassetteOptions
  titlePath(): string[]
  retriedTest(): Test | undefined
  run: (done: (error?: unknown) => void) => void
  emit(event: 'error', error: unknown): void
}

interface Context {
  currentTest: Test
  cassette: Cassette | undefined
}

const lineageOf = (suite: Suite): Suite[] => (suite.parent ? [...lineageOf(suite.parent), suite] : [suite])
const testsIn = (suite: Suite): Test[] => [...suite.tests, ...suite.suites.flatMap(testsIn)]

const names = new WeakMap<Test, string>()

function nameOf(test: Test): string {
  if (!names.has(test)) {
    const root = lineageOf(test.parent)[0]!
    // A retry is a copy, which takes the place of the first attempt in the suite.
    const tests = testsIn(root)
      .filter(({ file }) => file === test.file)
      .map((each) => each.retriedTest() ?? each)
    // `.only` takes the other tests out of the tree, so the list is not of all that the file has.
    const isWhole = !(root as Suite & { hasOnly(): boolean }).hasOnly()
    for (const [each, name] of listTests(
      { root: process.cwd(), file: test.file ?? 'test' },
      tests,
      (each) => each.titlePath(),
      isWhole,
    ))
      names.set(each, name)
  }
  return names.get(test)!
}

let current: { run: TestRun; hasRun: boolean; failed: boolean } | undefined

export const mochaHooks = {
  beforeEach(this: Context): void {
    const test = this.currentTest
    const original = test.retriedTest() ?? test
    const layers = [...lineageOf(test.parent), original].map(({ cassetteOptions }) => cassetteOptions)
    const attempt = (current = {
      run: new TestRun('stack', nameOf(original), combinedOptions(layers)),
      hasRun: false as boolean,
      failed: false as boolean,
    })
    this.cassette = attempt.run.cassette

    // `test.run` is wrapped so that a miss fails this test. Thrown from a hook, it would stop the whole run.
    const runTest = test.run.bind(test)
    test.run = (done) =>
      runTest((error) => {
        const conclude = (result: unknown): void => {
          Object.assign(attempt, { hasRun: true, failed: Boolean(result) })
          done(result)
        }
        attempt.run
          .reportEarly({ failed: Boolean(error), skipped: test.pending, error })
          .then(() => conclude(error), conclude)
      })
  },

  async afterEach(this: Context): Promise<void> {
    const test = this.currentTest
    const attempt = current
    current = undefined
    if (!attempt) return
    const skipped = test.pending
    const failed = attempt.failed || test.state === 'failed' || (!attempt.hasRun && !skipped)
    await attempt.run.end({ failed, skipped }).catch((error: unknown) => test.emit('error', error))
  },
}
