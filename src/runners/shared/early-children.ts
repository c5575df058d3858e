// A test file may start a pool or a server as it loads, before any cassette is in.
import '../../wiring.ts'
import { watchLaunchesEarly } from '../../scopes/interception.ts'
import { settings } from '../../settings/configuration.ts'
import { configFileText, enterProject } from '../../settings/current-project.ts'

/** The config file is loaded only if something is started, because the runner may have a better way to load it later. */
export function joinEarlyChildren(): void {
  if (!/\bchildProcesses['"]?\s*:\s*true/.test(configFileText())) return
  watchLaunchesEarly(() => {
    enterProject()
    return settings().defaultCassetteOptions.childProcesses === true
  })
}
