// URLs in a normal form, for comparing them and matching hosts.
import { URL } from 'node:url'
import { fromByteString, percentDecode, percentEscape, toByteString } from './bytes.ts'
import { parametersIn } from './text/parameters.ts'

/** A URL in the one spelling that all its equivalents share. */
export interface NormalUrl {
  scheme: string
  /** Lower case, without a trailing dot. An IPv6 address has its brackets. */
  host: string
  /** The port is empty if it is the scheme's default. */
  port: string
  path: string
  /** The parameters, decoded and sorted by key. The values of one key keep their order. */
  query: QueryPair[]
}

export type QueryPair = [key: string, value: string]

// `new URL` is no use here, because a stored URI may have a placeholder for a host, or no scheme at all.
const PARTS = /^(?:([a-z][a-z\d+.-]*):\/\/(?:[^/?#]*@)?([^/?#]*))?([^?#]*)(?:\?([^#]*))?/i
const DEFAULT_PORTS: Record<string, string> = { http: '80', ws: '80', https: '443', wss: '443' }
const PLAIN_HOST = /^[a-z\d.-]*$/
const PLAIN_PATH = /^[\w/.~-]*$/

/** Decodes a name or a value of a query or a form, given as a byte string. */
export const decodeQueryPart = (part: string): string =>
  /[%+\x80-\xff]/.test(part) ? fromByteString(percentDecode(part.replaceAll('+', ' '))) : part

/** Decodes a query string or form body, given as a byte string. */
export const parseQuery = (byteString: string): QueryPair[] =>
  parametersIn(byteString, 'query').map(({ name, value }) => [decodeQueryPart(name), decodeQueryPart(value)])

export const compareText = (a: string, b: string): number => (a < b ? -1 : a > b ? 1 : 0)

export const sortedByKey = <T extends readonly [string, unknown]>(pairs: readonly T[]): T[] =>
  pairs.toSorted((a, b) => compareText(a[0], b[0]))

function normalHost(host: string): string {
  const lowerCase = host.toLowerCase().replace(/\.$/, '')
  if (PLAIN_HOST.test(lowerCase) || !URL.canParse(`http://${lowerCase}`)) return lowerCase
  return new URL(`http://${lowerCase}`).hostname
}

function withoutDotSegments(path: string): string {
  const kept: string[] = []
  const segments = path.split('/')
  for (const [index, segment] of segments.entries()) {
    if (segment === '..' && kept.length > 1) kept.pop()
    if (segment !== '.' && segment !== '..') kept.push(segment)
    else if (index === segments.length - 1) kept.push('')
  }
  return kept.join('/')
}

function normalPath(path: string): string {
  const respelled = PLAIN_PATH.test(path)
    ? path
    : toByteString(path)
        .split('/')
        .map((segment) => percentDecode(segment).replace(/[^\w!$&'()*+,.:;=@~-]/g, percentEscape))
        .join('/')
  return (respelled.includes('/.') ? withoutDotSegments(respelled) : respelled) || '/'
}

/** User info and the fragment are left out: neither is part of the URL that a server sees. */
export function normalUrl(uri: string): NormalUrl {
  const [, rawScheme = '', authority = '', path = '', query = ''] = PARTS.exec(uri)!
  const scheme = rawScheme.toLowerCase()
  const [, host = authority, port = ''] = /^(.*):0*(\d*)$/s.exec(authority) ?? []
  return {
    scheme,
    host: normalHost(host),
    port: port === DEFAULT_PORTS[scheme] ? '' : port,
    path: normalPath(path),
    query: query === '' ? [] : sortedByKey(parseQuery(toByteString(query))),
  }
}

/** A quick check that a URL is already in its normal form. It may return false for a URL that is normal. */
export const isPlainlyNormal = (uri: string): boolean =>
  /^https?:\/\/[a-z\d.-]*[a-z\d](?::(?!80\/|443\/)[1-9]\d*)?(?:\/(?:[\w~-][\w.~-]*)?)+$/.test(uri)

export const authorityOf = ({ host, port }: NormalUrl): string => (port ? `${host}:${port}` : host)

export const originOf = (url: NormalUrl): string => (url.scheme ? `${url.scheme}://${authorityOf(url)}` : '')

export function originFor(isSecure: boolean, host: string, port: number): string {
  const name = host.includes(':') && !host.startsWith('[') ? `[${host}]` : host
  return `${isSecure ? 'https' : 'http'}://${name}${port === (isSecure ? 443 : 80) ? '' : `:${port}`}`
}

export const portOf = (url: NormalUrl): string => url.port || (DEFAULT_PORTS[url.scheme] ?? '')

export const formatQuery = (query: readonly QueryPair[]): string =>
  query.map((pair) => pair.map((part) => part.replace(/[%&=+# ]/g, percentEscape)).join('=')).join('&')

export const formatUrl = (url: NormalUrl): string =>
  originOf(url) + url.path + (url.query.length > 0 ? `?${formatQuery(url.query)}` : '')

export const isLocalhost = ({ host }: NormalUrl): boolean =>
  /^(?:localhost|.+\.localhost|127(?:\.\d+){3}|0\.0\.0\.0|\[::1?\]|host\.docker\.internal)$/.test(host)

/** `pattern` is a host, `host:port` or origin. `*.example.com` stands for any subdomain. */
export function hostMatches(pattern: string, url: NormalUrl): boolean {
  const isBareIpv6 = /^[\da-f]*:[\da-f]*:[\da-f:.]*$/i.test(pattern)
  const hasScheme = pattern.includes('://')
  const wanted = normalUrl(hasScheme ? pattern : `any://${isBareIpv6 ? `[${pattern}]` : pattern}`)
  // A ws: URL has the same origin as the http: URL of its handshake.
  if (hasScheme && wanted.scheme.replace(/^ws/, 'http') !== url.scheme.replace(/^ws/, 'http')) return false
  if ((hasScheme || wanted.port) && portOf(wanted) !== portOf(url)) return false
  return wanted.host.startsWith('*.') ? url.host.endsWith(wanted.host.slice(1)) : wanted.host === url.host
}
