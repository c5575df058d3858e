// One attempt at one test, in any runner. The runner ejects when the test's code is done, and commits when it has its
// final verdict, which may be later: a snapshot, a count of assertions or a hook can still fail the test in between.
import '../../wiring.ts'
import { commit, type Outcome } from '../../api/committing.ts'
import { eject, runInScope } from '../../api/ejecting.ts'
import { intercepted, openScope } from '../../api/inserting.ts'
import { takeFailureNote } from '../../api/failure-note.ts'
import { addToError, report } from '../../api/reporting.ts'
import type { Cassette } from '../../cassette/cassette.ts'
import type { Owner } from '../../library/journal.ts'
import { nameOf, type TestPlace } from '../../library/test-names.ts'
import { activeScopes, Scope } from '../../scopes/scopes.ts'
import { settings } from '../../settings/configuration.ts'
import { enterProject } from '../../settings/current-project.ts'
import { nextTurn } from '../../support/clock.ts'
import { messageOf, toError, UnusedInteractionsError, warn } from '../../support/errors.ts'
import { noteFailure } from './hook-verdicts.ts'
import { openingFor, type TestCassetteOptions } from './naming.ts'

/**
 * For each test whose failed attempt was saved, how many of its entries are older than that attempt. A retry that
 * replayed the others would fail the same way.
 */
const countsBeforeRetry = new Map<string, number>()

const awaitingVerdict = new Set<TestRun>()

function commitAtExit(exitCode: number): void {
  for (const run of awaitingVerdict) run.commit(exitCode === 0 ? undefined : { failed: true })
}

/** The scope of one attempt at a runner's test, from its start to its verdict. */
export class TestRun {
  readonly #name: string
  readonly #owner: Owner
  readonly #scope: Scope
  /** The test's own scope, after those that the test inserted and left in. */
  #ejected: Scope[] = []
  /** How the test stood when it was ejected. */
  #outcome: Outcome | undefined
  #verdict: Outcome | undefined
  /** A test that fails for unused interactions has still shown which ones are unused. */
  #failsForUnused = false

  /**
   * `kind` is `context` if the runner can wrap the test, and `stack` if it has only hooks. A runner that retries in a
   * new process gives the start of the run as `redoSince`.
   */
  constructor(kind: 'context' | 'stack', place: TestPlace, options: TestCassetteOptions, redoSince?: number) {
    enterProject(place)
    const isStrict =
      (options ? options.failOnUnhandledRequest : undefined) ??
      settings().defaultCassetteOptions.failOnUnhandledRequest ??
      true
    this.#name = `${place.file} ${nameOf(place)}`
    const countBeforeRetry = countsBeforeRetry.get(this.#name)
    const owner = (this.#owner = { place: { file: place.file, titles: place.titles } })
    // A test has stubs and a history of its own, with or without a cassette.
    this.#scope = options
      ? openScope(kind, { ...openingFor(place, options), owner, countBeforeRetry, redoSince }, { isStrict })
      : intercepted(new Scope(kind, undefined, { isStrict }))
  }

  get cassette(): Cassette | undefined {
    return this.#scope.cassette?.handle
  }

  get misses(): readonly Error[] {
    return this.#scope.misses
  }

  get failsForMiss(): boolean {
    return this.#scope.failsForMiss
  }

  run<T>(task: () => T): T {
    return this.#scope.run(task)
  }

  /** Has the eject wait for code of the test that is still running, as it waits for a request. */
  delayEject(wait: (deadline: number) => Promise<void>): void {
    const { requests } = this.#scope
    const hurry = (deadline: number): Promise<void> => wait(deadline).finally(() => requests.delete(code))
    const code = { order: 0, isDecided: true, isBusy: true, hurry, giveUp() {} }
    requests.add(code)
  }

  #report(scope: Scope, outcome: Outcome, isFinal: boolean): void {
    try {
      report(scope, outcome, { isFinal })
    } catch (error) {
      this.#failsForUnused ||= error instanceof UnusedInteractionsError
      if (scope === this.#scope) addToError(error, takeFailureNote(scope))
      throw error
    }
  }

  /** Throws what `eject` would, while the cassette stays in for the hooks that follow. Nothing is reported twice. */
  async reportEarly(outcome: Outcome): Promise<void> {
    const { misses, faults, stubFaults, isStrict } = this.#scope
    // A request that nobody awaited needs this long to be made, connected and refused.
    for (let turn = 0; turn < 3; turn++) await nextTurn()
    try {
      this.#report(this.#scope, outcome, false)
    } finally {
      if (outcome.failed || isStrict) for (const list of [misses, faults, stubFaults]) list.length = 0
    }
  }

  async #ejectOne(scope: Scope, outcome: Outcome): Promise<void> {
    if (scope.state !== 'open') return
    await eject(scope)
    this.#ejected.push(scope)
    try {
      if (!outcome.failed || scope.cassette?.options.recordOnError) scope.cassette?.prepareForSaving()
    } catch (error) {
      scope.faults.push(toError(error))
    }
    this.#report(scope, outcome, true)
  }

  /** Throws if the test passed and should not have. If the test failed, its misses are added to its error. */
  async eject(outcome: Outcome): Promise<void> {
    const own = this.#scope
    // A cassette that the test left in must not answer the next test.
    const leftIn = activeScopes().filter((scope) => scope.kind === 'stack' && scope.test === own && scope !== own)
    let failed = true
    try {
      for (const scope of leftIn.reverse())
        await this.#ejectOne(scope, outcome).catch((error: Error) => own.faults.push(error))
      await this.#ejectOne(own, outcome)
      failed = outcome.failed
    } finally {
      this.#outcome = { ...outcome, failed }
      if (awaitingVerdict.add(this).size === 1) process.on('exit', commitAtExit)
      if (this.#verdict) this.commit(this.#verdict)
    }
  }

  /** For a runner that has already reported the test's own error. The misses are thrown as a second error. */
  async ejectAfterReport(outcome: Outcome, message: string): Promise<void> {
    const error = new Error(message)
    await this.eject({ ...outcome, error })
    if (error.message !== message) throw error
  }

  /** Runs a test that is one function, and ejects. */
  around<T>(task: () => T, outcomeIfReturned?: () => Outcome): Promise<Awaited<T>> {
    return runInScope(this.#scope, task, outcomeIfReturned, (outcome) => this.eject(outcome))
  }

  /**
   * Saves, given the runner's final verdict. Without one, the outcome at the eject counts. A verdict that comes before
   * the eject, as after a timeout, is kept until then. Throws if a test that passed cannot be saved.
   * `showNote` gets the note on the cassette, if the test has failed and no error has that note yet.
   */
  commit(verdict = this.#outcome, showNote: (note: string) => unknown = warn): void {
    this.#verdict = verdict
    const note = verdict?.failed && !verdict.interrupted ? takeFailureNote(this.#scope) : undefined
    if (note) showNote(note)
    if (verdict?.failed) noteFailure(this.#owner)
    if (!verdict || !awaitingVerdict.delete(this)) return
    if (awaitingVerdict.size === 0) process.off('exit', commitAtExit)
    const ranToEnd =
      this.#failsForUnused || [verdict, this.#outcome!].every(({ failed, skipped }) => !failed && !skipped)
    const errors: unknown[] = []
    for (const scope of this.#ejected) {
      try {
        commit(scope, { ...verdict, ranToEnd, isFromRunner: true })
      } catch (error) {
        errors.push(error)
      }
    }
    const { cassette, wasSaved } = this.#scope
    if (!verdict.failed && errors.length === 0) countsBeforeRetry.delete(this.#name)
    else if (cassette && wasSaved)
      countsBeforeRetry.set(this.#name, cassette.plan.replaces ? 0 : cassette.share.ownCount)
    for (const error of errors.slice(verdict.failed ? 0 : 1)) warn(messageOf(error))
    if (!verdict.failed && errors.length > 0) throw errors[0]
  }
}

/** Calls a test function that returns a promise or takes a `done` callback, and resolves when it is done. */
export function callTest(fn: (...args: never[]) => unknown, self: unknown, args: unknown[]): unknown {
  if (fn.length <= args.length) return Reflect.apply(fn, self, args)
  return new Promise<void>((resolve, reject) => {
    Reflect.apply(fn, self, [...args, (error?: Error) => (error ? reject(error) : resolve())])
  })
}
