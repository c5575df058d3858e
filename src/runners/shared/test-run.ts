// One attempt at one test, in whichever runner.
import '../../wiring.ts'
import type { Cassette } from '../../cassette/cassette.ts'
import { settings } from '../../settings/configuration.ts'
import { enterProject } from '../../settings/current-project.ts'
import { closeScope, reportEarly, type Outcome } from '../../api/ejecting.ts'
import { closeAfterFailure, intercepted, openScope } from '../../api/inserting.ts'
import { activeScopes, Scope } from '../../scopes/scopes.ts'
import { nameOf, type TestPlace } from '../../library/test-names.ts'
import { openingFor, type TestCassetteOptions } from './naming.ts'

/** Tests whose last attempt recorded from nothing and failed. A retry that replayed that would fail the same way. */
const failedRecordings = new Set<string>()

/** The scope of one attempt at a runner's test, from its start to its verdict. */
export class TestRun {
  readonly #name: string
  readonly #scope: Scope
  readonly #isRecordingAnew: boolean

  /**
   * A runner that can wrap the test uses `context`, and one that has only hooks uses `stack`. One that retries in a new
   * process gives the start of the run as `redoSince`.
   */
  constructor(kind: 'context' | 'stack', place: TestPlace, options: TestCassetteOptions, redoSince?: number) {
    enterProject(place)
    const isStrict =
      (options ? options.failOnUnhandledRequest : undefined) ??
      settings().defaultCassetteOptions.failOnUnhandledRequest ??
      true
    this.#name = `${place.file} ${nameOf(place)}`
    const isRetry = failedRecordings.delete(this.#name)
    // A test has stubs and a history of its own, with or without a cassette.
    this.#scope = options
      ? openScope(kind, { ...openingFor(place, options), isRetry, redoSince }, { isStrict })
      : intercepted(new Scope(kind, undefined, { isStrict }))
    this.#isRecordingAnew = isRetry || this.#scope.cassette?.exists === false
  }

  get cassette(): Cassette | undefined {
    return this.#scope.cassette?.handle
  }

  get misses(): readonly Error[] {
    return this.#scope.misses
  }

  get failsForMiss(): boolean {
    return this.#scope.isStrict && this.misses.length > 0
  }

  run<T>(task: () => T): T {
    return this.#scope.run(task)
  }

  /** Throws what `end` would, while the cassette stays in for the hooks that follow. */
  reportEarly(outcome: Outcome): Promise<void> {
    return reportEarly(this.#scope, outcome)
  }

  /** Throws if the test passed and should not have. If it failed, its misses are added to its error. */
  async end(outcome: Outcome): Promise<void> {
    let hasPassed = false
    try {
      // A cassette that the test left in must not answer the next test.
      const leftOver = activeScopes().filter(
        (scope) => scope.kind === 'stack' && scope.test === this.#scope && scope !== this.#scope,
      )
      for (const scope of leftOver.reverse())
        await closeScope(scope, outcome).catch((error: Error) => this.#scope.faults.push(error))
      await (outcome.failed ? closeAfterFailure(this.#scope, outcome.error) : closeScope(this.#scope, outcome))
      hasPassed = !outcome.failed
    } finally {
      if (!hasPassed && this.#isRecordingAnew) failedRecordings.add(this.#name)
    }
  }

  /** For a runner that has reported the test's own error by now. Its misses are thrown as a second one. */
  async endAfterReport(outcome: Outcome, verdict: string): Promise<void> {
    const error = new Error(verdict)
    await this.end({ ...outcome, error })
    if (error.message !== verdict) throw error
  }

  /** For a test that is one function. */
  async around<T>(task: () => T, outcomeIfReturned = (): Outcome => ({ failed: false })): Promise<Awaited<T>> {
    let result: Awaited<T>
    try {
      result = await this.run(task)
    } catch (error) {
      await this.end({ failed: true, error })
      throw error
    }
    await this.end(outcomeIfReturned())
    return result
  }
}

/** Calls a test function of either style, and resolves when it is done. */
export function callTest(fn: (...args: never[]) => unknown, self: unknown, args: unknown[]): unknown {
  if (fn.length <= args.length) return Reflect.apply(fn, self, args)
  return new Promise<void>((resolve, reject) => {
    Reflect.apply(fn, self, [...args, (error?: Error) => (error ? reject(error) : resolve())])
  })
}
