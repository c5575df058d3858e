// The cassette of a Playwright test or suite hook.
import path from 'node:path'
import { test as playwrightTest, type TestInfo } from '@playwright/test'
import { currentCassette } from '../../api/inserting.ts'
import type { Cassette } from '../../cassette/cassette.ts'
import type { CassetteOptions } from '../../cassette/options.ts'
import { projectOf } from '../../library/project.ts'
import type { FilePlace } from '../../library/test-names.ts'
import { prepareProject } from '../../settings/current-project.ts'
import { now } from '../../support/clock.ts'
import { isPlainObject } from '../../support/values.ts'
import { FileFixtures, placesOfFixtures, shareFixtures } from '../shared/fixtures.ts'
import { combinedOptions, noteListed, noteOptions, type TestCassetteOptions } from '../shared/naming.ts'
import { PHASES_OF_HOOKS, placesOfHooks, SuiteHooks, type HookCall, type Phase } from '../shared/suite-hooks.ts'
import { TestRun } from '../shared/test-run.ts'
import { browserDefaults } from './defaults.ts'
import { coverFixtures, workerFixtureNames } from './fixtures.ts'
import { onVerdict, runningSuiteHook, suiteOfFile, watchDeclarations, type Hook, type Suite } from './internals.ts'

type Body = (cassette: Cassette | undefined) => Promise<void>

/** The runner loads the test files before it starts the workers, which inherit this. */
const runStart = Number((process.env['CASSETTE_RUN_START'] ??= String(Math.floor(now()))))

const listed = new Set<string>()
const hooksBySuite = new Map<string, SuiteHooks>()

const suitesIn = (suite: Suite | undefined): Suite[] => (suite ? [suite, ...suite.suites.flatMap(suitesIn)] : [])
const titlesOf = (declared: Pick<Suite, 'titlePath'>): string[] => declared.titlePath().slice(1)
const phaseOf = ({ type }: Hook): Phase => PHASES_OF_HOOKS[type as keyof typeof PHASES_OF_HOOKS]

function fileOf({ config, titlePath }: TestInfo): FilePlace {
  const file = {
    file: path.resolve(config.rootDir, titlePath[0]!),
    runnerRoot: config.configFile && path.dirname(config.configFile),
  }
  return { ...file, root: projectOf(file).root }
}

function listOnce(file: FilePlace): void {
  const whole = suiteOfFile(file.file)
  if (!whole || listed.has(file.file)) return
  listed.add(file.file)
  const suites = suitesIn(whole)
  for (const { fixtures } of suites.flatMap(({ _use }) => _use))
    noteOptions(fixtures['cassetteOptions'] as TestCassetteOptions)
  noteListed(file, [
    ...placesOfFixtures(file, workerFixtureNames),
    ...whole.allTests().map((test) => ({ ...file, titles: titlesOf(test) })),
    ...suites.flatMap((suite) => placesOfHooks({ ...file, titles: titlesOf(suite) }, suite._hooks.map(phaseOf))),
  ])
}

/** `test.use` replaces the project's options whole, and the app would then be recorded like an API. */
function appServersOf({ project }: TestInfo): TestCassetteOptions {
  const { appServers } = (Reflect.get(project.use, 'cassetteOptions') || {}) as CassetteOptions
  return { appServers }
}

const filesWithCassettes = new Set<string>()
const fixturesByFile = new Map<string, FileFixtures>()

/** A worker's fixture takes the options of the whole file, which are the same whichever test needs it first. */
function fixturesOfRunningFile(): FileFixtures | undefined {
  const testInfo = playwrightTest.info()
  const file = fileOf(testInfo)
  if (filesWithCassettes.has(file.file) && !fixturesByFile.has(file.file)) {
    const uses = [testInfo.project.use, ...(suiteOfFile(file.file)?._use.map(({ fixtures }) => fixtures) ?? [])]
    const given = uses
      .map((use): unknown => Reflect.get(use, 'cassetteOptions'))
      .findLast((options) => options === false || isPlainObject(options))
    fixturesByFile.set(
      file.file,
      new FileFixtures(
        file,
        () => [browserDefaults(), appServersOf(testInfo), given as TestCassetteOptions | undefined],
        runStart,
      ),
    )
  }
  return fixturesByFile.get(file.file)
}

export function watchTests(): void {
  watchDeclarations((list, builtIn, file) => {
    if (coverFixtures(list, builtIn, fixturesOfRunningFile)) filesWithCassettes.add(file)
  })
}

function inSuiteCassette(
  { errors }: TestInfo,
  running: Hook,
  file: FilePlace,
  options: TestCassetteOptions,
  body: Body,
): Promise<void> {
  const isRunning = ({ location }: Hook): boolean => location === running.location
  const suite = suitesIn(suiteOfFile(file.file)).find(({ _hooks }) => _hooks.some(isRunning))
  const place = { ...file, titles: suite ? titlesOf(suite) : [] }
  const key = JSON.stringify([file.file, place.titles])
  if (!hooksBySuite.has(key)) hooksBySuite.set(key, new SuiteHooks(place, runStart))
  // Playwright runs a hook again for each batch of tests. With a new identity, each call replays the first recording.
  const call = { phase: phaseOf(running), hook: {}, layers: [options] }
  const earlierErrors = errors.length
  const unseenFailure: HookCall['unseenFailure'] = () =>
    errors.length > earlierErrors ? (message) => errors.push({ message }) : undefined
  return hooksBySuite.get(key)!.run({ ...call, unseenFailure }, () => body(currentCassette()))
}

async function inTestCassette(
  testInfo: TestInfo,
  file: FilePlace,
  options: TestCassetteOptions,
  body: Body,
): Promise<void> {
  const place = { ...file, titles: testInfo.titlePath.slice(1) }
  const run = new TestRun('stack', place, options, testInfo.retry > 0 ? runStart : undefined)
  onVerdict(testInfo, () => {
    const skipped = testInfo.status === 'skipped'
    const interrupted = testInfo.status === 'interrupted'
    run.commit({ failed: !skipped && testInfo.status !== testInfo.expectedStatus, skipped, interrupted }, (message) =>
      testInfo.errors.push({ message }),
    )
  })
  await body(run.cassette)
  const { status } = testInfo
  const outcome = { failed: status !== 'passed' && status !== 'skipped', skipped: status === 'skipped' }
  try {
    await run.ejectAfterReport(outcome, 'The test failed.')
  } finally {
    // Under test.fail, a miss must not count as the expected failure.
    if (run.failsForMiss && testInfo.expectedStatus === 'failed') testInfo.expectedStatus = 'passed'
    const messages = new Set(run.misses.map(({ message }) => message))
    if (messages.size > 0) await testInfo.attach('cassette-misses', { body: [...messages].join('\n\n') })
  }
}

export async function withCassette(testInfo: TestInfo, given: TestCassetteOptions, body: Body): Promise<void> {
  const file = fileOf(testInfo)
  await prepareProject(file)
  listOnce(file)
  const fixtures = fixturesOfRunningFile()
  if (fixtures) await shareFixtures(fixtures)
  const options = combinedOptions([browserDefaults(), appServersOf(testInfo), given])
  const hook = runningSuiteHook(testInfo)
  await (hook ? inSuiteCassette(testInfo, hook, file, options, body) : inTestCassette(testInfo, file, options, body))
}
