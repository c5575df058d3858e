// A root hook plugin, for `--require`: gives every test a cassette.
import type { Cassette } from '../cassette/cassette.ts'
import { prepareProject } from '../settings/current-project.ts'
import { coverHooks, watchLoading } from './mocha/hooks.ts'
import { fileOf, layersOf, placeOf, type Hook, type Test } from './mocha/tree.ts'
import { combinedOptions, type TestCassetteOptions } from './shared/naming.ts'
import { TestRun } from './shared/test-run.ts'
import { checkVersion } from './shared/versions.ts'

checkVersion('mocha', 9, 'mocha')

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

interface Context {
  /** The hook that is running. */
  test: Hook
  currentTest: Test
  cassette: Cassette | undefined
}

let current: { run: TestRun; hasRun: boolean; failed: boolean } | undefined

const needsCassette = ({ fn }: Hook): boolean => !current && !Object.values<unknown>(mochaHooks).includes(fn)

const hookPrototype = watchLoading()
if (hookPrototype) coverHooks(hookPrototype, needsCassette)

export const mochaHooks = {
  // In case the Mocha that runs is not the one that can be found from here.
  beforeAll(this: Context): void {
    coverHooks(Object.getPrototypeOf(this.test) as Hook, needsCassette)
  },

  async beforeEach(this: Context): Promise<void> {
    const test = this.currentTest
    const original = test.retriedTest() ?? test
    await prepareProject(fileOf(test))
    const attempt = (current = {
      run: new TestRun('stack', placeOf(original), combinedOptions(layersOf(original))),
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
