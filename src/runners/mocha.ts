// A root hook plugin, for `--require`: gives every test a cassette.
import type { Outcome } from '../api/committing.ts'
import type { Cassette } from '../cassette/cassette.ts'
import { prepareProject } from '../settings/current-project.ts'
import { coverHooks, watchLoading } from './mocha/hooks.ts'
import { fileOf, hasFailedAfterEach, layersOf, placeOf, type Hook, type Test } from './mocha/tree.ts'
import { commitWaitingHooks } from './shared/hook-verdicts.ts'
import { combinedOptions, type TestCassetteOptions } from './shared/naming.ts'
import { TestRun } from './shared/test-run.ts'
import { checkVersion } from './shared/compatibility.ts'
import { joinEarlyChildren } from './shared/early-children.ts'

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

interface Attempt {
  run: TestRun
  test: Test
  /** Undefined until the test's function has run. Mocha sets no state on an attempt that it retries. */
  hasPassed?: boolean
  hasErred?: boolean
}

let current: Attempt | undefined
let awaitingVerdict: Attempt | undefined

/** A failed `afterEach` counts as a failure of its test, as it does in other runners. */
const outcomeOf = ({ test, hasPassed, hasErred = false }: Attempt): Outcome => ({
  failed: hasErred || !(hasPassed || test.pending) || test.state === 'failed' || hasFailedAfterEach(test),
  skipped: test.pending,
})

function commit(): void {
  const attempt = awaitingVerdict
  awaitingVerdict = undefined
  try {
    attempt?.run.commit(outcomeOf(attempt))
  } catch (error) {
    attempt?.test.emit('error', error)
  }
}

const needsCassette = ({ fn }: Hook): boolean =>
  !current && ![commit, ...Object.values<unknown>(mochaHooks)].includes(fn)

const hookPrototype = watchLoading()
if (hookPrototype) coverHooks(hookPrototype, needsCassette)

/**
 * Mocha finds this root hook plugin by itself. It gives each test a cassette, as `this.cassette`.
 * @example mocha --require cassette-vcr/mocha
 */
export const mochaHooks = {
  beforeAll(this: Context): void {
    // The Mocha that is running may not be the copy that `watchLoading` found.
    coverHooks(Object.getPrototypeOf(this.test) as Hook, needsCassette)
    // All files have loaded by now, so this runs after every other `afterEach`.
    this.test.parent.afterEach(commit)
  },

  async beforeEach(this: Context): Promise<void> {
    const test = this.currentTest
    const original = test.retriedTest() ?? test
    await prepareProject(fileOf(test))
    const run = new TestRun('stack', placeOf(original), combinedOptions(layersOf(original)))
    const attempt: Attempt = (current = { run, test })
    this.cassette = run.cassette

    // `test.run` is wrapped so that a miss fails this test. An error from a hook would stop the whole run.
    const runTest = test.run.bind(test)
    // Mocha reports a second call of `done` as an error of the test, which it then also counts as passed.
    test.once('error', () => (attempt.hasErred = true))
    test.run = (done) =>
      runTest((error) => {
        const conclude = (result: unknown): void => {
          attempt.hasPassed = !result
          done(result)
        }
        run.reportEarly({ failed: Boolean(error), skipped: test.pending, error }).then(() => conclude(error), conclude)
      })
  },

  async afterEach(): Promise<void> {
    const attempt = (awaitingVerdict = current)
    current = undefined
    await attempt?.run.eject(outcomeOf(attempt)).catch((error: unknown) => attempt.test.emit('error', error))
  },

  afterAll(): void {
    // Mocha skips the remaining `afterEach` hooks when one of them fails.
    commit()
    commitWaitingHooks()
  },
}

joinEarlyChildren()
