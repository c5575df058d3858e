// Brings Vitest's fixtures under a cassette: the test's for a fixture of one test, and their own for those of a file or worker.
import * as vitest from 'vitest'
import type { TestPlace, FilePlace } from '../../library/test-names.ts'
import type { Fixture } from '../shared/fixtures.ts'
import { coverFixture, FileFixtures, inPlaceOf, placesOfFixtures, shareFixtures } from '../vitest-bridge.ts'
import { contextsOfHooks, fixturesIn, hasAroundHooks, testsIn, type Suite, type Task } from './internals.ts'

/** The names of the fixtures that have the scope of a file or a worker. */
const sharedNames = new Set<string>()
const wrappers = new WeakSet<object>()
const teardowns = new WeakMap<Task, (() => Promise<void>)[]>()
let runningFile: FileFixtures | undefined

/** Vitest tears down a fixture of an `aroundEach` after the outermost such hook, which is ours. This lets us do it sooner. */
const withEarlyTeardown = (fixture: Fixture): Fixture =>
  inPlaceOf(fixture, async (context, use) => {
    let used: Promise<void> | undefined
    const finished: Promise<unknown> = Promise.resolve(
      fixture(context, (value) => {
        used = use(value)
        return new Promise((resume) => {
          void used!.then(resume)
          teardowns.get((context as { task: Task }).task)?.push(async () => {
            resume()
            await finished.catch(() => {})
          })
        })
      }),
    )
    // Vitest hears of an error in the teardown when it would have run the teardown itself.
    await finished.finally(() => used)
  })

/** Runs one attempt at a test, and then the teardown of each fixture that is still set up. */
export async function withFixturesTornDown(test: Task, runTest: () => Promise<void>): Promise<void> {
  teardowns.set(test, [])
  try {
    await runTest()
  } finally {
    for (const tearDown of teardowns.get(test)!.reverse()) await tearDown()
  }
}

function covered(name: string, scope: unknown, value: unknown): unknown {
  const isShared = scope === 'file' || scope === 'worker'
  if (typeof value !== 'function' || wrappers.has(value) || !(isShared || hasAroundHooks)) return value
  if (isShared) sharedNames.add(name)
  const wrapper = isShared
    ? coverFixture(name, value as Fixture, () => runningFile)
    : withEarlyTeardown(value as Fixture)
  wrappers.add(wrapper)
  return wrapper
}

/** Before 4.1, Vitest has no list of fixtures that we can reach, so each is wrapped as it is declared. */
function watchExtending<Api extends object>(api: Api): Api {
  const entryFor = ([name, given]: [string, unknown]): [string, unknown] => {
    const [value, options] = Array.isArray(given) ? (given as [unknown, { scope?: string }?]) : []
    return [
      name,
      typeof value === 'function' && options?.scope ? [covered(name, options.scope, value), options] : given,
    ]
  }
  for (const method of ['extend', 'scoped']) {
    const original = Reflect.get(api, method) as ((fixtures: object) => object | undefined) | undefined
    if (!original) continue
    Reflect.set(api, method, function (this: unknown, fixtures: object) {
      const extended = original.call(this, Object.fromEntries(Object.entries(fixtures).map(entryFor)))
      return extended && watchExtending(extended)
    })
  }
  return api
}

if (!hasAroundHooks) watchExtending(vitest.test)

/** Returns the places of the cassettes that the file's shared fixtures may have. */
export function coverFixtures(task: Suite, file: FilePlace, hasCassettes: boolean): TestPlace[] {
  for (const fixture of fixturesIn(task)) fixture.value = covered(fixture.name, fixture.scope, fixture.value)
  runningFile = hasCassettes ? new FileFixtures(file, () => []) : undefined
  return placesOfFixtures(file, sharedNames)
}

/** Without isolation, a worker's fixture also serves the files that come after the first. */
export async function leaveFile(task: Suite): Promise<void> {
  const left = runningFile
  runningFile = undefined
  if (!left || sharedNames.size === 0) return
  const contexts = [
    ...testsIn(task).flatMap((test) => (test.type === 'test' ? test.context : [])),
    ...contextsOfHooks(task),
  ]
  await shareFixtures(left, (name) => contexts.some((context) => Object.hasOwn(context, name)))
}
