import { BUILT_IN } from '../matching/matchers.ts'
import { updateInterception } from '../scopes/interception.ts'
import { processRegistry } from '../scopes/scopes.ts'
import { addSettings, checkConfiguration, resetSettings, type Configuration } from '../settings/configuration.ts'
import { adoptRunnersCopies, enterProject } from '../settings/current-project.ts'

/**
 * Changes the settings, on top of the config file and earlier calls. Lists and hooks add up; other values are replaced.
 * @example configure({ cassetteLibraryDir: 'test/cassettes', defaultCassetteOptions: { record: 'none' } })
 */
export function configure(configuration: Configuration): void {
  checkConfiguration(configuration)
  const { defaultCassetteOptions, matchers, configFile } = configuration
  const mayBeInFile = (name: unknown): boolean => typeof name === 'string' && !(name in { ...BUILT_IN, ...matchers })
  // The config file loads now only if it may define a matcher. Loaded later, it sees the variables that a set-up sets.
  if (configFile !== false && defaultCassetteOptions?.matchRequestsOn?.some(mayBeInFile)) enterProject()
  addSettings(configuration)
  adoptRunnersCopies()
}

/**
 * Gives the settings in a config file their types. It returns them as they are, and they are checked when the file loads.
 * @example export default defineConfig({ defaultCassetteOptions: { keepUnchanged: true } })
 */
export const defineConfig = (configuration: Configuration): Configuration => configuration

/**
 * Undoes `configure`, `disableNetConnect` and `allowNetConnect`. The config file still applies.
 * @example afterEach(() => resetConfiguration())
 */
export function resetConfiguration(): void {
  resetSettings()
  processRegistry.netRule = undefined
  updateInterception()
}
