// Brings the user's fixtures under a cassette, in whatever order `extend` and `mergeTests` have put them.
import { coverFixture, type FileFixtures, type Fixture } from '../shared/fixtures.ts'
import type { FixtureList } from './internals.ts'

/** The names of the user's fixtures that have the scope of a worker. */
export const workerFixtureNames = new Set<string>()

const covered = new WeakSet<FixtureList[number]>()

const isOurs = ({ fixtures }: FixtureList[number]): boolean => '_cassetteContexts' in fixtures

/**
 * Edits the list of a `test`, if that has our fixtures. The first `builtIn` items are Playwright's own. Automatic
 * fixtures are set up in the order of the list, so ours are moved before the user's.
 */
export function coverFixtures(
  list: FixtureList,
  builtIn: number,
  runningFile: () => FileFixtures | undefined,
): boolean {
  const index = list.findIndex(isOurs)
  if (index === -1) return false
  list.splice(builtIn, 0, ...list.splice(index, 1))
  const ofWorker = new Set<string>()
  for (const item of list) {
    const entries = Object.entries(item.fixtures).map(([name, given]): [string, unknown] => {
      const [value, options] = (Array.isArray(given) ? given : [given]) as [unknown, { scope?: string }?]
      // A fixture that overrides another has the same scope, without saying so.
      if (options?.scope === 'worker') ofWorker.add(name)
      if (!ofWorker.has(name) || typeof value !== 'function' || list.indexOf(item) <= builtIn) return [name, given]
      workerFixtureNames.add(name)
      const wrapper = coverFixture(name, value as Fixture, runningFile)
      return [name, options ? [wrapper, options] : wrapper]
    })
    if (list.indexOf(item) > builtIn && !covered.has(item) && covered.add(item))
      item.fixtures = Object.fromEntries(entries)
  }
  return true
}
