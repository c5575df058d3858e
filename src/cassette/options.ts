// The options of one cassette: their checks, their defaults and how they merge.
import { EXTENSIONS, type Serializer, type SerializerName } from '../formats/serializers.ts'
import type { Variables } from '../formats/template.ts'
import type { HttpRequest } from '../http/messages.ts'
import type { Persister } from '../library/storage.ts'
import {
  resolveMatcher,
  SAME_OPERATION,
  type Matcher,
  type MatcherFunction,
  type MatcherOption,
} from '../matching/matchers.ts'
import {
  aBoolean,
  aFunction,
  anObject,
  aString,
  must,
  oneOf,
  oneOrMany,
  recordOf,
  objectOf,
  type Check,
} from '../support/checks.ts'
import { toMilliseconds, type Duration } from '../support/duration.ts'
import { isList, withoutUndefined, type OneOrMany } from '../support/values.ts'
import { checkHooks, combineHooks, type HookLists, type Hooks } from './hooks.ts'

export const RECORD_MODES = ['once', 'new_episodes', 'none', 'all', 'off'] as const
export type RecordMode = (typeof RECORD_MODES)[number]

/** As settings these hold for all cassettes. As options they take the place of the setting. */
export interface Ignoring {
  /** Requests to these go to the network and are not recorded: `'example.com'`, `'example.com:8080'`, `'*.example.com'`. */
  ignoreHosts?: OneOrMany<string>
  ignoreLocalhost?: boolean
  ignoreRequest?: OneOrMany<(request: HttpRequest) => boolean>
}

export const IGNORING_CHECKS: Record<keyof Ignoring, Check> = {
  ignoreHosts: oneOrMany(aString),
  ignoreLocalhost: aBoolean,
  ignoreRequest: oneOrMany(aFunction),
}

export interface CassetteOptions extends Ignoring {
  /** When requests go to the network. `CASSETTE_RECORD` overrides it. Default: `'once'`. */
  record?: RecordMode
  /** What must be the same for a stored request to answer. Default: the method, the URL and any operation header. */
  matchRequestsOn?: readonly MatcherOption[]
  /** The last match answers again once all are spent. Default: false. */
  allowPlaybackRepeats?: boolean
  /** If false, ejecting throws when a stored interaction was not played. Default: true. */
  allowUnusedInteractions?: boolean
  /** Keep only what was replayed or recorded. Default: false. */
  dropUnusedInteractions?: boolean
  /** Record again when the oldest interaction is older than this, such as `'7d'`. */
  reRecordInterval?: Duration
  /** If false, a failed test writes nothing. Default: true. */
  recordOnError?: boolean
  /** Store failed connections: always, never, or (unset) if any request of the run got a response. */
  recordNetworkErrors?: boolean
  /** Ejecting throws for a miss that the code under test swallowed. Default: true in a runner's test, else false, which warns. */
  failOnUnhandledRequest?: boolean
  /** Replay at once, at the recorded pace, or that many times as fast. Default: `'instant'`. */
  playbackTiming?: 'instant' | 'recorded' | number
  /** How long ejecting waits for requests that are under way. Default: `'4s'`. */
  ejectTimeout?: Duration
  /** Default: `'yaml'`. */
  serializeWith?: SerializerName | Serializer
  /** Default: `'files'`. */
  persistWith?: 'files' | Persister
  /** Keep compressed bodies as they were sent. Default: false. */
  preserveExactBodyBytes?: boolean
  /** Store a JSON body with a field on each line. It replays byte for byte. Default: true. */
  prettyJson?: boolean
  /** When recording again, keep each interaction that differs only in dates, request ids and timing. Default: false. */
  keepUnchanged?: boolean
  /** Values for `<%= name %>` in the cassette. */
  variables?: Variables
  /** Do not look in outer cassettes. Default: false. */
  exclusive?: boolean
  /** Saved with the cassette. */
  metadata?: Record<string, unknown>
  /** Run after those given to `configure`. */
  hooks?: Hooks
  /** In a test runner, suite hooks such as `beforeAll` get no cassette. Default: false. */
  liveSuiteHooks?: boolean
}

const DEFAULTS = {
  record: 'once' as RecordMode,
  allowPlaybackRepeats: false,
  allowUnusedInteractions: true,
  dropUnusedInteractions: false,
  recordOnError: true,
  serializeWith: 'yaml' as SerializerName | Serializer,
  persistWith: 'files' as 'files' | Persister,
  preserveExactBodyBytes: false,
  prettyJson: true,
  keepUnchanged: false,
  exclusive: false,
}

export type ResolvedOptions = typeof DEFAULTS &
  Ignoring & {
    /** Unset if the user has chosen no matchers. */
    matchRequestsOn?: readonly MatcherOption[]
    recordIsFromEnvironment: boolean
    failOnUnhandledRequest?: boolean
    recordNetworkErrors?: boolean
    variables?: Variables
    matchers: Matcher[]
    reRecordAfter: number | undefined
    ejectTimeout: number
    /** Infinity for instant playback. */
    speed: number
    metadata: Record<string, unknown>
    hooks: HookLists
  }

/** Checks the members that matter, so an instance of the user's own class passes too. */
const nameOrImplementation =
  (kind: string, names: string[], members: Record<string, Check>): Check =>
  (value, name) => {
    if (typeof value !== 'object' || value === null) return oneOf(kind, names)(value, name)
    for (const [member, check] of Object.entries(members)) check(Reflect.get(value, member), `${name}.${member}`)
  }

const aSpeed = must("'instant', 'recorded' or a speed above 0", (value) => typeof value === 'number' && value > 0)
const aScalar = must('a string, number or boolean', (value) => ['string', 'number', 'boolean'].includes(typeof value))

const OPTION_CHECKS: Record<keyof CassetteOptions, Check> = {
  record: oneOf('record mode', RECORD_MODES),
  matchRequestsOn: must("a list such as ['method', 'uri']", isList),
  allowPlaybackRepeats: aBoolean,
  allowUnusedInteractions: aBoolean,
  dropUnusedInteractions: aBoolean,
  reRecordInterval: toMilliseconds,
  recordOnError: aBoolean,
  recordNetworkErrors: aBoolean,
  failOnUnhandledRequest: aBoolean,
  playbackTiming: (value, name) =>
    (typeof value === 'string' ? oneOf('playback timing', ['instant', 'recorded']) : aSpeed)(value, name),
  ejectTimeout: toMilliseconds,
  serializeWith: nameOrImplementation('serializer', Object.keys(EXTENSIONS), {
    extension: must(
      "an extension such as 'json5'",
      (value) => typeof value === 'string' && /^\w+(?:\.\w+)*$/.test(value),
    ),
    serialize: aFunction,
    deserialize: aFunction,
  }),
  persistWith: nameOrImplementation('persister', ['files'], { read: aFunction, write: aFunction }),
  preserveExactBodyBytes: aBoolean,
  variables: recordOf(aScalar),
  prettyJson: aBoolean,
  keepUnchanged: aBoolean,
  exclusive: aBoolean,
  metadata(value, name) {
    anObject(value, name)
    must('something that JSON can hold', fitsInJson)(value, name)
  },
  hooks: checkHooks,
  liveSuiteHooks: aBoolean,
  ...IGNORING_CHECKS,
}

function fitsInJson(value: unknown): boolean {
  try {
    return JSON.stringify(value) !== undefined
  } catch {
    return false
  }
}

export const OPTION_NAMES = Object.keys(OPTION_CHECKS)

export const checkCassetteOptions: Check = objectOf('cassette option', OPTION_CHECKS)

export function mergeOptions(base: CassetteOptions, added: CassetteOptions): CassetteOptions {
  const merged = { ...base, ...withoutUndefined(added) }
  if (base.hooks && added.hooks) merged.hooks = combineHooks(base.hooks, added.hooks)
  if (base.metadata && added.metadata) merged.metadata = { ...base.metadata, ...added.metadata }
  if (base.variables && added.variables) merged.variables = { ...base.variables, ...added.variables }
  return merged
}

function modeFromEnvironment(): RecordMode | undefined {
  const mode = process.env['CASSETTE_RECORD']?.trim()
  if (!mode) return undefined
  oneOf('CASSETTE_RECORD mode', RECORD_MODES)(mode, 'CASSETTE_RECORD')
  return mode as RecordMode
}

export function resolveOptions(options: CassetteOptions, matchers: Record<string, MatcherFunction>): ResolvedOptions {
  const { matchRequestsOn = ['method', 'uri', SAME_OPERATION], reRecordInterval, playbackTiming = 'instant' } = options
  const forcedMode = modeFromEnvironment()
  return {
    ...DEFAULTS,
    ...options,
    ...(forcedMode && { record: forcedMode }),
    recordIsFromEnvironment: forcedMode !== undefined,
    matchers: matchRequestsOn.map((option) => resolveMatcher(option, matchers)),
    reRecordAfter: reRecordInterval === undefined ? undefined : toMilliseconds(reRecordInterval, 'reRecordInterval'),
    // Below the five seconds that Jest gives a hook.
    ejectTimeout: toMilliseconds(options.ejectTimeout ?? '4s', 'ejectTimeout'),
    speed: playbackTiming === 'instant' ? Infinity : playbackTiming === 'recorded' ? 1 : playbackTiming,
    metadata: options.metadata ?? {},
    hooks: combineHooks(options.hooks),
  }
}
