// Which requests may go to the network while no cassette is in.
import { formatUrl, hostMatches, isLocalhost, normalUrl } from '../http/url.ts'
import { aBoolean, must, objectOf, oneOrMany } from '../support/checks.ts'
import { isRegExp, isUrl, toList, type OneOrMany } from '../support/values.ts'
import { urlPattern, type UrlPatternInput } from './url-pattern.ts'

/** The requests that `disableNetConnect` still lets through. */
export interface NetConnectOptions {
  /** Allows `localhost` and loopback addresses. Default: false. */
  allowLocalhost?: boolean
  /** Allows these hosts, `host:port` pairs, origins, whole URLs, RegExps and functions of a `URL`. Default: none. */
  allow?: OneOrMany<UrlPatternInput>
}

/** Whether a request to `uri` may go to the network. */
export type NetRule = (uri: string) => boolean

export const OPEN: NetRule = () => true

function testFor(entry: UrlPatternInput): NetRule {
  const text = typeof entry === 'string' ? entry : isUrl(entry) ? entry.href : undefined
  if (text !== undefined && /^(?:\w+:\/\/)?[^/?{]+\/?$/.test(text)) return (uri) => hostMatches(text, normalUrl(uri))
  const pattern = urlPattern(entry)
  return (uri) => {
    const url = normalUrl(uri)
    // A RegExp does not see the query, or `?next=example.com` would let a request to any host through.
    const shown = isRegExp(entry) ? formatUrl({ ...url, query: [] }) : uri
    return pattern.differences(shown, false).length === 0 || (isRegExp(entry) && url.host.search(entry) !== -1)
  }
}

const anEntry = must(
  'a host, a URL, a RegExp or a function',
  (value) => Boolean(value) && ['string', 'function', 'object'].includes(typeof value),
)
const checkOptions = objectOf('option of disableNetConnect', { allowLocalhost: aBoolean, allow: oneOrMany(anEntry) })

export function closedExcept(options: NetConnectOptions): NetRule {
  checkOptions(options, 'The argument of disableNetConnect')
  const tests = toList(options.allow).map(testFor)
  if (options.allowLocalhost) tests.push((uri) => isLocalhost(normalUrl(uri)))
  return (uri) => tests.some((test) => test(uri))
}
