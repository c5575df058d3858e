// The peer ranges are open, so that the package installs beside any runner. An integration checks when it loads.
import { ConfigurationError } from '../../support/errors.ts'

/** Where the runner cannot be found from here, it is given the benefit of the doubt. */
export function checkVersion(runner: string, oldestMajor: number, integration: string): void {
  let version: string
  try {
    ;({ version } = require(`${runner}/package.json`) as { version: string })
  } catch {
    return
  }
  if (!(parseInt(version) < oldestMajor)) return
  throw new ConfigurationError(
    `cassette-vcr/${integration} needs ${runner} ${oldestMajor} or later, and found ${version}. Upgrade it, or call insertCassette and ejectCassette in your own hooks.`,
  )
}
