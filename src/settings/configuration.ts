// `configure`, and the settings that result from it.
import { fileURLToPath } from 'node:url'
import { checkHooks, combineHooks, type HookLists, type Hooks } from '../cassette/hooks.ts'
import { checkCassetteOptions, mergeOptions, OPTION_NAMES, type CassetteOptions } from '../cassette/options.ts'
import type { HttpRequest } from '../http/messages.ts'
import { resolveMatcher, type MatcherFunction } from '../matching/matchers.ts'
import { checkSensitiveData, Policy, type SensitiveData } from '../secrets/policy.ts'
import { checkRedact, mergeRules, type RedactOptions } from '../secrets/rules.ts'
import { aBoolean, aFunction, aString, must, oneOrMany, recordOf, shape, type Check } from '../support/checks.ts'
import { ConfigurationError } from '../support/errors.ts'
import { isPlainObject, toList, type OneOrMany } from '../support/values.ts'

export type Logger = ((line: string) => void) | { debug(line: string): void }

export interface Configuration {
  /** Where cassettes are kept. A relative path starts at the working directory. Default: `'cassettes'`. */
  cassetteLibraryDir?: string | URL
  defaultCassetteOptions?: CassetteOptions
  /** Placeholders and the secrets that they stand for: `{ '<API_KEY>': process.env.API_KEY }`. */
  filterSensitiveData?: SensitiveData
  /** More rules for finding secrets, or `false` for none, not even the defaults. */
  redact?: RedactOptions | boolean
  /** Requests to these go to the network and are not recorded: `'example.com'`, `'example.com:8080'`, `'*.example.com'`. */
  ignoreHosts?: OneOrMany<string>
  ignoreLocalhost?: boolean
  ignoreRequest?: OneOrMany<(request: HttpRequest) => boolean>
  /** Custom matchers, for use by name in `matchRequestsOn`. */
  matchers?: Record<string, MatcherFunction>
  hooks?: Hooks
  /** Gets each decision and its reason. Default: standard error, when `NODE_DEBUG=cassette` is set. */
  logger?: Logger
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
}

const hasMember = (value: unknown, name: string, type: string): boolean =>
  typeof value === 'object' && value !== null && typeof Reflect.get(value, name) === type

const CHECKS: Record<keyof Configuration, Check> = {
  cassetteLibraryDir: (value, name) => (hasMember(value, 'href', 'string') ? undefined : aString(value, name)),
  defaultCassetteOptions: checkCassetteOptions,
  filterSensitiveData: checkSensitiveData,
  redact: checkRedact,
  ignoreHosts: oneOrMany(aString),
  ignoreLocalhost: aBoolean,
  ignoreRequest: oneOrMany(aFunction),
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

let current = DEFAULTS

/** Replaced as a whole on each change, so a request can keep the settings that it began with. */
export const settings = (): Settings => current

const union = <T>(known: T[], added: OneOrMany<T> | undefined): T[] => [...new Set([...known, ...toList(added)])]

function secretSettings({
  redact: given,
  filterSensitiveData: data,
}: Configuration): Pick<Settings, 'filterSensitiveData' | 'redact' | 'redactIsOn' | 'policy'> {
  const filterSensitiveData = { ...current.filterSensitiveData, ...data }
  const redact = typeof given === 'object' ? mergeRules(current.redact, given) : current.redact
  const redactIsOn = given === undefined ? current.redactIsOn : given !== false
  const policy =
    given === undefined && data === undefined ? current.policy : new Policy(redact, redactIsOn, filterSensitiveData)
  return { filterSensitiveData, redact, redactIsOn, policy }
}

/** Merges into what is set: lists and hooks add up, other values are replaced. */
export function configure(configuration: Configuration): void {
  refuseMisplaced(
    configuration,
    OPTION_NAMES,
    Object.keys(CHECKS),
    (key) => `'${key}' is a cassette option, not a setting. Use configure({ defaultCassetteOptions: { ${key}: … } }).`,
  )
  shape('setting', CHECKS)(configuration, 'The configuration')
  const { cassetteLibraryDir: dir = current.cassetteLibraryDir, defaultCassetteOptions = {} } = configuration
  const matchers = { ...current.matchers, ...configuration.matchers }
  for (const option of defaultCassetteOptions.matchRequestsOn ?? []) resolveMatcher(option, matchers)
  current = {
    ...secretSettings(configuration),
    cassetteLibraryDir: typeof dir === 'string' ? dir : fileURLToPath(dir.href),
    defaultCassetteOptions: mergeOptions(current.defaultCassetteOptions, defaultCassetteOptions),
    ignoreHosts: union(current.ignoreHosts, configuration.ignoreHosts),
    ignoreLocalhost: configuration.ignoreLocalhost ?? current.ignoreLocalhost,
    ignoreRequest: union(current.ignoreRequest, configuration.ignoreRequest),
    matchers,
    hooks: combineHooks(current.hooks, configuration.hooks),
    logger: configuration.logger ?? current.logger,
  }
}

export function resetSettings(): void {
  current = DEFAULTS
}

/** For `cassette serve`, which must record its upstream even if the settings ignore that host. */
export function ignoreNoHost(): void {
  current = { ...current, ignoreHosts: [], ignoreLocalhost: false }
}
