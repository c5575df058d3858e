// Rewrites headers, so that a client takes the reverse proxy for the upstream, and the upstream takes it for a client.
import { canEncode } from '../../http/codings.ts'
import { endToEnd, headersThatAre, HttpHeaders, upgradeOf, type HeaderPair } from '../../http/headers.ts'
import { usableOverHttp } from './proxy-cookies.ts'

/** The URLs of the proxy and of the upstream, without a slash at the end. */
export interface Ends {
  proxy: string
  upstream: string
}

const FOR_PROXY = headersThatAre('forProxy')

const moved = (url: string, from: string, to: string): string =>
  url.startsWith(from) && /^(?:[/?#]|$)/.test(url.slice(from.length)) ? to + url.slice(from.length) : url

/** Returns the headers of a request that any proxy passes on. */
function passedOn(headers: HttpHeaders): HttpHeaders {
  const result = endToEnd(headers)
  for (const name of FOR_PROXY) result.delete(name)
  if (headers.has('transfer-encoding')) result.set('Transfer-Encoding', 'chunked')
  if (upgradeOf(headers) === 'websocket') {
    result.set('Connection', 'Upgrade')
    result.set('Upgrade', 'websocket')
  }
  return result
}

/** Drops the codings that this Node lacks, because such a body could not be stored as text. */
export function headersForServer(given: HttpHeaders): HttpHeaders {
  const headers = passedOn(given)
  const isKnown = (coding: string): boolean =>
    !/^(?:zstd|dcb|dcz)$/.test(coding) || canEncode(new HttpHeaders([['content-encoding', coding]]))
  const codings = headers.get('accept-encoding')?.split(', ')
  if (codings) headers.set('accept-encoding', codings.filter(isKnown).join(', ') || 'identity')
  return headers
}

export function towardsUpstream(headers: HttpHeaders, { proxy, upstream }: Ends): HttpHeaders {
  const { host, origin } = new URL(upstream)
  const result = passedOn(headers)
  result.set('Host', host)
  if (result.get('origin') === proxy) result.set('Origin', origin)
  if (result.has('referer')) result.set('Referer', moved(result.get('referer')!, proxy, upstream))
  return result
}

/** Points a location at the upstream back to the proxy. Any other location is left as it is. */
function relocated(location: string, { proxy, upstream }: Ends): string {
  if (!/^(?:\/|https?:)/i.test(location) || !URL.canParse(location, upstream)) return location
  const { href } = new URL(location, upstream)
  const result = moved(href, upstream, proxy)
  return result === href && !location.startsWith('/') ? location : result
}

function rescoped(cookie: string, { upstream }: Ends): string {
  const base = new URL(upstream).pathname.replace(/\/$/, '')
  const atProxy = (path: string): string => (`${base}/`.startsWith(path) ? '' : moved(path, base, '')) || '/'
  return cookie
    .replace(/;\s*domain\s*=[^;]*/gi, '')
    .replace(/(;\s*path\s*=\s*)([^;]*)/gi, (_, key: string, path: string) => key + atProxy(path.trimEnd()))
}

/** Drops the upstream's CORS headers, which would let any site that the upstream trusts read from this machine. */
export function towardsClient(
  headers: HttpHeaders,
  request: HttpHeaders,
  ends: Ends,
  allowedOrigin: string | undefined,
): HttpHeaders {
  // A browser sends this header only to an address that it takes for secure, as it does loopback.
  const trustsProxy = request.has('sec-fetch-site')
  const pairs = [...headers].flatMap(([name, value]): HeaderPair[] => {
    if (/^(?:access-control-|alt-svc$)/i.test(name) || FOR_PROXY.has(name.toLowerCase())) return []
    if (/^(?:content-)?location$/i.test(name)) return [[name, relocated(value, ends)]]
    if (/^link$/i.test(name)) return [[name, value.replace(/(?<=<)[^<>]*(?=>)/g, (link) => relocated(link, ends))]]
    if (/^set-cookie$/i.test(name))
      return usableOverHttp(rescoped(value, ends), trustsProxy).map((line) => [name, line])
    return [[name, value]]
  })
  if (allowedOrigin === undefined) return new HttpHeaders(pairs)
  return new HttpHeaders([
    ...pairs,
    ['Access-Control-Allow-Origin', allowedOrigin],
    ['Access-Control-Allow-Credentials', 'true'],
    ['Access-Control-Expose-Headers', [...new Set(pairs.map(([name]) => name))].join(', ')],
    ['Vary', 'Origin'],
  ])
}

export const preflightHeaders = (request: HttpHeaders): HeaderPair[] => [
  ['Access-Control-Allow-Methods', request.get('access-control-request-method') ?? ''],
  ['Access-Control-Allow-Headers', request.get('access-control-request-headers') ?? ''],
]
