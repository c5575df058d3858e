// What some APIs put in a request that decides whether two are the same.
import type { HttpRequest } from '../http/messages.ts'
import { normalUrl, type NormalUrl, type QueryPair } from '../http/url.ts'
import type { Difference } from './differences.ts'

/** Where one URL serves many operations, these headers say which operation is meant. */
const OPERATION_HEADER =
  /^(?:x-amz-target|soapaction|x-(?:tc|acs)-action|x-(?:apollo|graphql)-operation-name|mcp-(?:method|name)|x-(?:http-method(?:-override)?|method-override))$/i
/** Leaving out a method override changes the operation. Leaving out another operation header does not. */
const OVERRIDE = /^x-(?:http-)?method/

export function operationsOf({ headers }: HttpRequest): Map<string, string> {
  const operations = new Map<string, string>()
  for (const pair of headers) {
    const value = pair[1]
    if (OPERATION_HEADER.test(pair[0])) operations.set(pair[0].toLowerCase(), value.replace(/^"(.*)"$/, '$1'))
    // SOAP 1.2 names the operation in the media type.
    const action = value.startsWith('application/soap+xml') ? /;\s*action="?([^";]*)/.exec(value)?.[1] : undefined
    if (action !== undefined) operations.set('content-type', action)
  }
  return operations
}

/** A whole body answers any range, since a server may ignore Range. A stored part answers only the same range. */
function rangeDifferences(live: HttpRequest, stored: HttpRequest): Difference[] {
  const [sent, recorded] = [live.headers.get('range'), stored.headers.get('range')]
  return recorded === undefined || sent === recorded ? [] : [{ field: 'header range', live: sent, stored: recorded }]
}

export const operationDifferences = (live: HttpRequest, stored: HttpRequest): Difference[] =>
  live.headers.equals(stored.headers) ? [] : [...namedDifferences(live, stored), ...rangeDifferences(live, stored)]

function namedDifferences(live: HttpRequest, stored: HttpRequest): Difference[] {
  const [sent, recorded] = [operationsOf(live), operationsOf(stored)]
  if (sent.size + recorded.size === 0) return []
  // A file that was written by hand may have no headers at all.
  const isCompared = (name: string): boolean =>
    (sent.has(name) && recorded.has(name)) || (OVERRIDE.test(name) && stored.headers.size > 0)
  return [...new Set([...sent.keys(), ...recorded.keys()])]
    .filter((name) => isCompared(name) && sent.get(name) !== recorded.get(name))
    .map((name) => ({ field: `the operation in header ${name}`, live: sent.get(name), stored: recorded.get(name) }))
}

/** Seconds since 1970, in decimal or hexadecimal. */
const UNIX_TIME = /^(?:\d{10}|[6-9][\da-f]{7})$/i

/**
 * The parameter with a URL's signature, and those that change with it each time that the URL is signed. Where the
 * names may also hold data, the row says what the value must look like.
 */
const SIGNED_WITH: [signature: RegExp, companions: RegExp, value?: RegExp][] = [
  // The credential has the day in it, and a signer that is given a deadline counts the seconds that are left.
  [/^x-(?:amz|goog|oss|tos|kss)-signature$/i, /^x-(?:amz|goog|oss|tos|kss)-(?:date|expires|credential)$/i],
  [/^oauth_signature$/, /^oauth_(?:timestamp|nonce)$/],
  [/^sig$/, /^(?:s[et]|sk[et])$/],
  [/^q-signature$/, /^q-(?:(?:sign|key)-time|ak)$/],
  [/^temp_url_sig$/, /^temp_url_expires$/],
  // Qiniu and Bunny call the signature a token.
  [/^token$/, /^(?:e|expires)$/, /^\d{10}$/],
  [/^sign$/, /^t$/, UNIX_TIME],
  [/^(?:sig|sign|signature|hmac|api_sig)$/i, /^(?:expires|exp|policy|time_?stamp|ts|(?:signature)?nonce)$/i],
]

/** Drops the parameters that change with a signature, but only if that is redacted: `signature=transfer` is data. */
export function comparableUrl({ uri }: HttpRequest): NormalUrl {
  const url = normalUrl(uri)
  if (!uri.includes('=__REDACTED_')) return url
  const rows = SIGNED_WITH.filter(([signature]) =>
    url.query.some(([name, value]) => signature.test(name) && value.startsWith('__REDACTED_')),
  )
  const isCompanion = ([name, value]: QueryPair): boolean =>
    rows.some(([, companions, look]) => companions.test(name) && (look?.test(value) ?? true))
  return { ...url, query: url.query.filter((pair) => !isCompanion(pair)) }
}
