// Which requests may go to the network while no cassette is in.
import { formatUrl, hostMatches, isLocalhost, normalUrl } from '../http/url.ts'
import { aBoolean, must, oneOrMany, objectOf } from '../support/checks.ts'
import { isRegExp, toList, type OneOrMany } from '../support/values.ts'
import { urlPattern, type UrlPatternInput } from './url-pattern.ts'

export interface NetConnectOptions {
  allowLocalhost?: boolean
  /** Hosts, `host:port`, origins, whole URLs, RegExps and predicates. */
  allow?: OneOrMany<UrlPatternInput>
}

export interface NetRule {
  isOpen: boolean
  allows(uri: string): boolean
}

export const OPEN: NetRule = { isOpen: true, allows: () => true }

function testFor(entry: UrlPatternInput): (uri: string) => boolean {
  const text = typeof entry === 'string' ? entry : typeof entry === 'object' && 'href' in entry ? entry.href : undefined
  if (text !== undefined && /^(?:\w+:\/\/)?[^/?{]+\/?$/.test(text)) return (uri) => hostMatches(text, normalUrl(uri))
  const pattern = urlPattern(entry)
  return (uri) => {
    const url = normalUrl(uri)
    // The query is left out for a RegExp: `?next=example.com` must not open the way.
    const shown = isRegExp(entry) ? formatUrl({ ...url, query: [] }) : uri
    return pattern.differences(shown, false).length === 0 || (isRegExp(entry) && url.host.search(entry) !== -1)
  }
}

export function closedExcept(options: NetConnectOptions): NetRule {
  const anEntry = must(
    'a host, a URL, a RegExp or a function',
    (value) => Boolean(value) && ['string', 'function', 'object'].includes(typeof value),
  )
  objectOf('option of disableNetConnect', { allowLocalhost: aBoolean, allow: oneOrMany(anEntry) })(
    options,
    'The argument of disableNetConnect',
  )
  const tests = toList(options.allow).map(testFor)
  if (options.allowLocalhost) tests.push((uri) => isLocalhost(normalUrl(uri)))
  return { isOpen: false, allows: (uri) => tests.some((test) => test(uri)) }
}
