// The cassette of a suite, for the hooks that run outside any test's. It is in only while one of them runs.
import '../../wiring.ts'
import { runInScope } from '../../api/ejecting.ts'
import { loadCassette, scopeFor } from '../../api/inserting.ts'
import type { Names } from '../../api/other-rows.ts'
import type { InsertedCassette } from '../../cassette/inserted.ts'
import { writeJournal } from '../../library/journal.ts'
import { markNameInUse, type FilePlace, type TestPlace } from '../../library/test-names.ts'
import { updateInterception } from '../../scopes/interception.ts'
import type { Scope } from '../../scopes/scopes.ts'
import { settings } from '../../settings/configuration.ts'
import { prepareProject } from '../../settings/current-project.ts'
import { endHook, type HookEnding } from './hook-verdicts.ts'
import { anchoredName, combinedOptions, type Layers } from './naming.ts'

export type Phase = 'before' | 'after' | 'around' | 'beforeEach' | 'afterEach'

export const PHASES_OF_HOOKS = {
  beforeAll: 'before',
  afterAll: 'after',
  beforeEach: 'beforeEach',
  afterEach: 'afterEach',
} as const

export interface HookCall {
  phase: Phase
  /** Identifies the hook, so that a second call of it is not taken for a call of the next hook. */
  hook: object
  /** The options from the outermost suite down to this one, or to the test. */
  layers: Layers
  /** The titles of the test that the hook runs for. */
  test?: string[]
  /** If the hook runs once for each file, the file that it runs for now. */
  file?: FilePlace
  /** An `after` hook may do less when only some of the tests have run. */
  haveAllPassed?: () => boolean
  /** For a runner that keeps a hook's error from us. If the hook has failed, returns what adds a note to the failure. */
  unseenFailure?: () => HookEnding['showNote']
}

/** Runs `task` outside the suite's cassette. */
export type Outside = <T>(task: () => Promise<T>) => Promise<T>

/** A test also holds the tokens of its suites, so each level of suites numbers its stand-ins in a range of its own. */
const NUMBERS_FOR_EACH_LEVEL = 100

/** Adds a title that no test can have. */
const below = (place: TestPlace, title: string): TestPlace => ({ ...place, titles: [...place.titles, `\0${title}`] })

/** The place of a suite's cassette, and of each phase's share in it. */
export const placesOfHooks = (suite: TestPlace, phases: Phase[]): TestPlace[] =>
  phases.length === 0 ? [] : ['hooks', ...phases].map((title) => below(suite, title))

const outsideOf =
  (scope: Scope): Outside =>
  async (task) => {
    const resume = scope.pause()
    try {
      return await task()
    } finally {
      resume()
      updateInterception()
    }
  }

/** Runs the hooks of one suite under its cassette. Each phase has its own share, so that it can be recorded alone. */
export class SuiteHooks {
  readonly #suite: TestPlace
  readonly #redoSince: number | undefined
  readonly #numbersFrom: number
  readonly #cassettes = new Map<string, InsertedCassette>()
  readonly #calls = new Map<object, Map<string, number>>()

  /** `redoSince` is the start of a run in which every worker runs the hooks. Each then logs in live, to get a real token. */
  constructor(suite: TestPlace, redoSince?: number, numbersFrom = NUMBERS_FOR_EACH_LEVEL * (suite.titles.length + 1)) {
    this.#numbersFrom = numbersFrom
    this.#suite = suite
    this.#redoSince = redoSince
  }

  /** The place that names the suite's cassette. */
  get place(): TestPlace {
    return below(this.#suite, 'hooks')
  }

  #shareFor({ phase, hook, test, file }: HookCall): TestPlace {
    const place = below({ ...this.#suite, ...file, titles: test ?? this.#suite.titles }, phase)
    const key = JSON.stringify(place.titles)
    const calls = this.#calls.get(hook) ?? new Map<string, number>()
    const earlier = calls.get(key) ?? 0
    this.#calls.set(hook, calls.set(key, earlier + 1))
    return earlier === 0 ? place : below(place, String(earlier + 1))
  }

  cassetteFor(call: HookCall): InsertedCassette | undefined {
    const given = combinedOptions(call.layers)
    const own = anchoredName(this.place)
    if (!given || (given.liveSuiteHooks ?? settings().defaultCassetteOptions.liveSuiteHooks)) return undefined
    const { name: chosen, ...options } = given
    const share = this.#shareFor(call)
    const test = anchoredName(share)
    if (!this.#cassettes.has(test)) {
      markNameInUse(own)
      // The suite of a shared fixture has a made-up title. That fixture serves the tests of the whole file.
      const titles = (call.test ?? this.#suite.titles).filter((title) => !title.startsWith('\0'))
      const owner = { place: { file: (call.file ?? this.#suite).file, titles }, isHook: true }
      // A later hook of the same phase may still play what this hook leaves unused.
      const patient = { ...options, allowUnusedInteractions: true, dropUnusedInteractions: false }
      const at = (occurrence: number): Names => ({
        name: chosen ?? anchoredName({ ...this.place, occurrence }),
        test: anchoredName({ ...share, occurrence }),
      })
      const row = { number: this.#suite.occurrence ?? 0, at }
      this.#cassettes.set(
        test,
        loadCassette(
          {
            name: chosen ?? own,
            test,
            row,
            owner,
            numbersFrom: this.#numbersFrom,
            redoSince: this.#redoSince,
            options: patient,
          },
          () => Promise.resolve(),
        ),
      )
    }
    return this.#cassettes.get(test)
  }

  async run<T>(call: HookCall, task: (outside: Outside) => T): Promise<Awaited<T>> {
    const loading = prepareProject(this.#suite)
    if (loading) await loading
    const cassette = this.cassetteFor(call)
    if (!cassette) return await task((inner) => inner())
    const scope = scopeFor('suite', cassette)
    const mayDoLess = (): boolean => /^(?:after|around)$/.test(call.phase) && !call.haveAllPassed?.()
    return await runInScope(
      scope,
      () => task(outsideOf(scope)),
      () => ({ failed: false, ranToEnd: !mayDoLess() }),
      (outcome) =>
        endHook(scope, outcome, { isBeforeTests: call.phase.startsWith('before'), showNote: call.unseenFailure?.() }),
    )
  }

  /** Tells the journal that a hook exists, for a runner that cannot list its hooks. A filter may keep it from running. */
  note(phase: Phase): void {
    writeJournal(() => ({ event: 'wanted', name: anchoredName(below(this.#suite, phase)) }))
  }
}
