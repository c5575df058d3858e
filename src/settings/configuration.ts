// The settings: the config file, with the calls of `configure` on top.
import { fileURLToPath } from 'node:url'
import { checkHooks, combineHooks, type HookLists, type Hooks } from '../cassette/hooks.ts'
import {
  checkCassetteOptions,
  IGNORING_CHECKS,
  mergeOptions,
  OPTION_NAMES,
  type CassetteOptions,
  type Ignoring,
} from '../cassette/options.ts'
import type { HttpRequest } from '../http/messages.ts'
import { resolveMatcher, type MatcherFunction } from '../matching/matchers.ts'
import {
  checkRedact,
  checkSensitiveData,
  mergeRules,
  Policy,
  type RedactOptions,
  type SensitiveData,
} from '../secrets/index.ts'
import { aBoolean, aFunction, aString, must, recordOf, objectOf, type Check } from '../support/checks.ts'
import { ConfigurationError } from '../support/errors.ts'
import { isList, isPlainObject, toList, type OneOrMany } from '../support/values.ts'

export type Logger = ((line: string) => void) | { debug(line: string): void }

export interface Configuration extends Ignoring {
  /** Where cassettes are kept. A relative path starts at the project's root. Default: `'cassettes'`. */
  cassetteLibraryDir?: string | URL
  defaultCassetteOptions?: CassetteOptions
  /** Placeholders and the secrets that they stand for: `{ '<API_KEY>': process.env.API_KEY }`. */
  filterSensitiveData?: SensitiveData
  /** More rules for finding secrets, or `false` for none, not even the defaults. */
  redact?: RedactOptions | boolean
  /** Custom matchers, for use by name in `matchRequestsOn`. */
  matchers?: Record<string, MatcherFunction>
  hooks?: Hooks
  /** Gets each decision and its reason. Default: standard error, when `NODE_DEBUG=cassette` is set. */
  logger?: Logger
  /** If false, no config file is looked for. Default: true. */
  configFile?: boolean
}

/** What a config file holds. */
export interface FileSettings {
  given: Configuration
  /** Absolute. */
  libraryDir: string | undefined
  /** A set-up that imports the file gets another copy of it, whose functions are not these. */
  mayHaveTwin: boolean
  /** What is wrong with a setting that has been left out of `given`. */
  problem: Error | undefined
}

export interface Settings {
  cassetteLibraryDir: string
  defaultCassetteOptions: CassetteOptions
  filterSensitiveData: SensitiveData
  redact: RedactOptions
  redactIsOn: boolean
  /** Made from the three above. */
  policy: Policy
  ignoreHosts: string[]
  ignoreLocalhost: boolean
  ignoreRequest: ((request: HttpRequest) => boolean)[]
  matchers: Record<string, MatcherFunction>
  hooks: HookLists
  logger: Logger | undefined
  configFile: boolean
}

const DEFAULTS: Settings = {
  cassetteLibraryDir: 'cassettes',
  defaultCassetteOptions: {},
  filterSensitiveData: {},
  redact: {},
  redactIsOn: true,
  policy: new Policy({}, true, {}),
  ignoreHosts: [],
  ignoreLocalhost: false,
  ignoreRequest: [],
  matchers: {},
  hooks: combineHooks(),
  logger: undefined,
  configFile: true,
}

const hasMember = (value: unknown, name: string, type: string): boolean =>
  typeof value === 'object' && value !== null && typeof Reflect.get(value, name) === type

const CHECKS: Record<keyof Configuration, Check> = {
  cassetteLibraryDir: (value, name) => (hasMember(value, 'href', 'string') ? undefined : aString(value, name)),
  defaultCassetteOptions: checkCassetteOptions,
  filterSensitiveData: checkSensitiveData,
  redact: checkRedact,
  ...IGNORING_CHECKS,
  configFile: aBoolean,
  matchers: recordOf(aFunction),
  hooks: checkHooks,
  logger: must(
    'a function, or an object with a debug method',
    (value) => typeof value === 'function' || hasMember(value, 'debug', 'function'),
  ),
}

function refuseMisplaced(given: unknown, foreign: string[], own: string[], advice: (key: string) => string): void {
  const key = Object.keys(isPlainObject(given) ? given : {}).find(
    (name) => foreign.includes(name) && !own.includes(name),
  )
  if (key !== undefined) throw new ConfigurationError(advice(key))
}

export function checkOptionsOfCassette(options: unknown): void {
  refuseMisplaced(
    options,
    Object.keys(CHECKS),
    OPTION_NAMES,
    (key) => `'${key}' is a setting, not a cassette option. Use configure({ ${key}: … }).`,
  )
  checkCassetteOptions(options, 'The cassette options')
}

export function checkConfiguration(configuration: unknown): void {
  refuseMisplaced(
    configuration,
    OPTION_NAMES,
    Object.keys(CHECKS),
    (key) => `'${key}' is a cassette option, not a setting. Use configure({ defaultCassetteOptions: { ${key}: … } }).`,
  )
  objectOf('setting', CHECKS)(configuration, 'The configuration')
}

const union = <T>(known: T[], added: OneOrMany<T> | undefined): T[] => [...new Set([...known, ...toList(added)])]

function secretSettings(
  base: Settings,
  { redact: given, filterSensitiveData: data }: Configuration,
): Pick<Settings, 'filterSensitiveData' | 'redact' | 'redactIsOn' | 'policy'> {
  const filterSensitiveData = { ...base.filterSensitiveData, ...data }
  const redact = typeof given === 'object' ? mergeRules(base.redact, given) : base.redact
  const redactIsOn = given === undefined ? base.redactIsOn : given !== false
  const policy =
    given === undefined && data === undefined ? base.policy : new Policy(redact, redactIsOn, filterSensitiveData)
  return { filterSensitiveData, redact, redactIsOn, policy }
}

function merged(base: Settings, configuration: Configuration): Settings {
  const { cassetteLibraryDir: dir = base.cassetteLibraryDir, defaultCassetteOptions = {} } = configuration
  return {
    ...secretSettings(base, configuration),
    cassetteLibraryDir: typeof dir === 'string' ? dir : fileURLToPath(dir.href),
    defaultCassetteOptions: mergeOptions(base.defaultCassetteOptions, defaultCassetteOptions),
    ignoreHosts: union(base.ignoreHosts, configuration.ignoreHosts),
    ignoreLocalhost: configuration.ignoreLocalhost ?? base.ignoreLocalhost,
    ignoreRequest: union(base.ignoreRequest, configuration.ignoreRequest),
    matchers: { ...base.matchers, ...configuration.matchers },
    hooks: combineHooks(base.hooks, configuration.hooks),
    logger: configuration.logger ?? base.logger,
    configFile: configuration.configFile ?? base.configFile,
  }
}

export function checkMatcherNames({ defaultCassetteOptions, matchers }: Configuration, known = {}): void {
  for (const option of defaultCassetteOptions?.matchRequestsOn ?? []) resolveMatcher(option, { ...known, ...matchers })
}

let file: FileSettings | undefined
/** Kept, so that they can go on top of a file that is loaded after them. */
let calls: Configuration[] = []
let withoutFile = DEFAULTS
let current = DEFAULTS

/** Replaced as a whole on each change, so a request can keep the settings that it began with. */
export const settings = (): Settings => current

export const settingsWithoutFile = (): Settings => withoutFile

const functionsIn = (value: unknown): string[] =>
  typeof value === 'function'
    ? [String(value)]
    : isList(value) || isPlainObject(value)
      ? Object.values(value).flatMap(functionsIn)
      : []

/** Whether `call` passes on another copy of the file. The copies' functions are then the same in their text. */
const isTwin = (call: Configuration, { given, mayHaveTwin }: FileSettings): boolean =>
  mayHaveTwin &&
  Object.entries(given).every(([key, value]) => {
    const other: unknown = Reflect.get(call, key)
    return key in call && functionsIn(value).join() === functionsIn(other).join()
  })

function rebuild(): void {
  if (!file) return void (current = withoutFile)
  const { given, libraryDir } = file
  const own = { ...given, cassetteLibraryDir: libraryDir }
  const hasTwin = functionsIn(given).length > 0 && calls.some((call) => isTwin(call, file!))
  current = [hasTwin ? { cassetteLibraryDir: libraryDir } : own, ...calls].reduce(merged, DEFAULTS)
}

export function useFileSettings(loaded: FileSettings | undefined): void {
  if (loaded?.given === file?.given) return
  file = loaded
  rebuild()
}

export function addSettings(configuration: Configuration): void {
  checkConfiguration(configuration)
  checkMatcherNames(configuration, current.matchers)
  calls.push({ ...configuration })
  withoutFile = merged(withoutFile, configuration)
  if (file && isTwin(configuration, file)) rebuild()
  else current = file ? merged(current, configuration) : withoutFile
}

export function resetSettings(): void {
  calls = []
  withoutFile = DEFAULTS
  rebuild()
}
