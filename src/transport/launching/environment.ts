// The environment variables by which a child process joins a cassette.
import http from 'node:http'
import path from 'node:path'
import { URL } from 'node:url'
import { orUndefined } from '../../support/errors.ts'
import { AUTHORITY_VARIABLES, BUNDLE_VARIABLES, writeBundle, type Environment } from './authorities.ts'

/** All that a process needs to join, and to have its own children join. */
export interface Invitation {
  /** It has the form `http://ticket:secret@127.0.0.1:port`. The ticket names the test. */
  address: string
  /** The certificate that signs the proxy's certificates. */
  authority: string
  /** The folder for the files of certificates. */
  folder: string
}

/** Our own variable. It notes what each other variable was and is, so that a Node child can put them back. */
interface Joining {
  invitation: Invitation
  changes: Record<string, { ours: string; before?: string | undefined }>
}

/** What the proxy learns from a program's login: its test, and the variables that ours have replaced. */
export interface Login {
  ticket: string
  network: Environment
}

const VARIABLE = 'CASSETTE_JOIN'
const IS_WINDOWS = process.platform === 'win32'
const inBothCases = (...names: string[]): string[] => names.flatMap((name) => [name, name.toUpperCase()])
const PROXY_VARIABLES = inBothCases('http_proxy', 'https_proxy')
const BYPASS_VARIABLES = inBothCases('no_proxy')
const NETWORK_VARIABLES = [
  ...PROXY_VARIABLES,
  ...BYPASS_VARIABLES,
  ...inBothCases('all_proxy'),
  ...AUTHORITY_VARIABLES,
  'NODE_TLS_REJECT_UNAUTHORIZED',
  'GIT_SSL_NO_VERIFY',
]

export const preloadOption = (): string => `--require "${path.join(__dirname, 'join.cjs').replace(/["\\]/g, '\\$&')}"`

/** The variables go after the password, because they may hold one themselves, and redaction looks there. */
function suffixFor(environment: Environment): string {
  const network = Object.entries(environment).filter(([name, value]) => value && NETWORK_VARIABLES.includes(name))
  return network.length === 0 ? '' : `.${Buffer.from(JSON.stringify(network)).toString('base64url')}`
}

export function loginOf(ticket: string, suffix: string): Login | undefined {
  const text = Buffer.from(suffix, 'base64url').toString() || '[]'
  return orUndefined(() => ({ ticket, network: Object.fromEntries(JSON.parse(text) as [string, string][]) }))
}

function variablesForPrograms({ address, authority, folder }: Invitation, given: Environment): Environment {
  const url = new URL(address)
  const proxy = `http://${url.username}:${url.password}${suffixFor(given)}@${url.host}`
  const bundle = writeBundle(folder, authority, given)
  const all = (names: string[], value: string): Environment => Object.fromEntries(names.map((name) => [name, value]))
  const gitSettings = Number(given['GIT_CONFIG_COUNT'] ?? 0)
  return {
    ...all(PROXY_VARIABLES, proxy),
    ...all(BYPASS_VARIABLES, ''),
    ...all(BUNDLE_VARIABLES, bundle),
    // git would give the proxy's password to the user's credential helper, to keep.
    GIT_CONFIG_COUNT: String(gitSettings + 1),
    [`GIT_CONFIG_KEY_${gitSettings}`]: `credential.${url.origin}.helper`,
    [`GIT_CONFIG_VALUE_${gitSettings}`]: '',
    // Node reads this before the preload can put the user's own proxy back.
    ...(given['NODE_USE_ENV_PROXY'] && { NODE_USE_ENV_PROXY: '' }),
  }
}

/** Returns the variables to set for a process that has `given`. A Node process needs only the preload. */
export function variablesToJoin(invitation: Invitation, given: Environment, isNode = false): Environment {
  const wanted = isNode ? {} : variablesForPrograms(invitation, given)
  const ours = Object.entries(wanted).filter(([name]) => !IS_WINDOWS || name === name.toUpperCase())
  const changes = Object.fromEntries(ours.map(([name, value]) => [name, { ours: value, before: given[name] }]))
  return {
    ...Object.fromEntries(ours),
    NODE_OPTIONS: `${preloadOption()} ${given['NODE_OPTIONS'] ?? ''}`.trimEnd(),
    [VARIABLE]: JSON.stringify({ invitation, changes } satisfies Joining),
    // `npm run` now and then asks the registry for a newer npm, which would be a miss on some days.
    ...(!isNode && { npm_config_update_notifier: 'false' }),
  }
}

/** Takes our variables out of `environment`, and returns the invitation that they held. Later changes by others stay. */
export function takeInvitation(environment: Partial<Environment>): Invitation | undefined {
  const joining = orUndefined(() => JSON.parse(environment[VARIABLE] ?? '') as Joining)
  if (!joining) return undefined
  const set = (name: string, value: string | undefined): unknown =>
    value === undefined ? Reflect.deleteProperty(environment, name) : (environment[name] = value)
  for (const [name, { ours, before }] of Object.entries(joining.changes))
    if ((environment[name] ?? '') === ours) set(name, before)
  set('NODE_OPTIONS', environment['NODE_OPTIONS']?.replace(preloadOption(), '').trim() || undefined)
  set(VARIABLE, undefined)
  return joining.invitation
}

export function fromPairs(pairs: string[]): Environment {
  const entries = pairs.map((pair): [string, string] => {
    // On Windows a name may start with an equals sign, and its case does not matter.
    const end = pair.indexOf('=', 1)
    const name = pair.slice(0, end)
    const isOurs = IS_WINDOWS && [...NETWORK_VARIABLES, 'NODE_OPTIONS'].includes(name.toUpperCase())
    return [isOurs ? name.toUpperCase() : name, pair.slice(end + 1)]
  })
  return Object.fromEntries(entries)
}

/** Does what NODE_USE_ENV_PROXY would have done at the start, on the versions of Node that can do it later. */
export function applyProxyVariables(): void {
  ;(Reflect.get(http, 'setGlobalProxyFromEnv') as (() => void) | undefined)?.()
}
