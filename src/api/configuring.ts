// The calls that change the settings.
import { BUILT_IN } from '../matching/matchers.ts'
import { updateInterception } from '../scopes/interception.ts'
import { processRegistry } from '../scopes/scopes.ts'
import { addSettings, checkConfiguration, resetSettings, type Configuration } from '../settings/configuration.ts'
import { adoptRunnersCopies, enterProject } from '../settings/current-project.ts'

/** Goes on top of the config file and of earlier calls: lists and hooks add up, other values are replaced. */
export function configure(configuration: Configuration): void {
  checkConfiguration(configuration)
  const { defaultCassetteOptions, matchers, configFile } = configuration
  const mayBeInFile = (name: unknown): boolean => typeof name === 'string' && !(name in { ...BUILT_IN, ...matchers })
  // Otherwise the file is loaded as late as can be, so that it sees the variables that a set-up has set.
  if (configFile !== false && defaultCassetteOptions?.matchRequestsOn?.some(mayBeInFile)) enterProject()
  addSettings(configuration)
  adoptRunnersCopies()
}

/** Undoes `configure`, `disableNetConnect` and `allowNetConnect`. The config file still applies. */
export function resetConfiguration(): void {
  resetSettings()
  processRegistry.netRule = undefined
  updateInterception()
}
