// Finds the user's own proxy for a browser or a program. Our proxy takes its place, and so has to send requests through it.
import { URL } from 'node:url'
import { isLocalhost, normalUrl } from '../../http/url.ts'
import { ConfigurationError } from '../../support/errors.ts'
import { isBypassed } from './bypass.ts'

/** The `proxy` option of Playwright. */
export interface ProxySettings {
  server: string
  /** The hosts to reach directly, separated by commas. */
  bypass?: string | undefined
  username?: string | undefined
  password?: string | undefined
}

export interface OwnProxy {
  url: URL
  /** The value for Proxy-Authorization. */
  authorization: string | undefined
}

/** Reads the proxy for `origin` from environment variables. */
export function proxyIn(environment: NodeJS.ProcessEnv, origin: string): ProxySettings | undefined {
  const variable = (name: string): string | undefined =>
    environment[name] || environment[name.toUpperCase()] || undefined
  const server = variable(`${normalUrl(origin).scheme}_proxy`) ?? variable('all_proxy')
  return server === undefined ? undefined : { server, bypass: variable('no_proxy') }
}

/** A browser that is given no proxy uses the variables, but not for this machine. */
const fromEnvironment = (origin: string): ProxySettings | undefined =>
  isLocalhost(normalUrl(origin)) ? undefined : proxyIn(process.env, origin)

export function ownProxyFor(origin: string, given: ProxySettings | undefined): OwnProxy | undefined {
  const settings = given ?? fromEnvironment(origin)
  if (!settings || isBypassed(origin, settings.bypass)) return undefined
  const url = URL.parse(settings.server.includes('://') ? settings.server : `http://${settings.server}`)
  if (!url || !/^(?:https?|socks5h?):$/.test(url.protocol))
    throw new ConfigurationError("A proxy must be an http, https or socks5 URL, such as 'http://proxy:3128'.")
  const { username = decodeURIComponent(url.username), password = decodeURIComponent(url.password) } = settings
  const authorization = username ? `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}` : undefined
  return { url, authorization }
}
