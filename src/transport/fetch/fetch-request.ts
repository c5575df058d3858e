// Works out the request that a call of fetch would send, if the call is plain enough to know that without sending.
import { NO_BYTES } from '../../http/bytes.ts'
import { headersThatAre, HttpHeaders, isPlainValue, isToken, type HeaderPair } from '../../http/headers.ts'
import type { HttpRequest } from '../../http/messages.ts'
import { isPlainObject, type PlainObject } from '../../support/values.ts'

export type Fetch = typeof globalThis.fetch
type PlainUrl = Pick<URL, 'href' | 'origin' | 'host'>

/** The options of a plain call, each with its allowed values, or true for any value. Undefined is always allowed. */
const PLAIN_OPTIONS: Record<string, unknown[] | true> = {
  method: true,
  headers: true,
  body: true,
  signal: true,
  duplex: ['half'],
  redirect: ['follow', 'manual', 'error'],
}
const METHODS_WITH_BODY = new Set(['POST', 'PUT', 'PATCH'])
export const SET_BY_UNDICI = headersThatAre('setByUndici')
/** fetch or its connection drops, moves or acts on these headers. */
const SPECIAL_HEADERS = new Set([...SET_BY_UNDICI, 'content-length', 'range', 'sec-fetch-mode', '__proto__'])
const MOST_LAYOUTS = 1000

const isLiteral = (value: unknown): value is PlainObject => isPlainObject(value) && !(Symbol.iterator in value)

/** The headers that undici's connection puts before those of fetch. */
export const connectionHeaders = ({ host }: PlainUrl, method?: string): HeaderPair[] => [
  ['host', host],
  ['connection', method === 'HEAD' ? 'close' : 'keep-alive'],
]

/** Asks fetch for its headers, with a dispatcher that sends nothing. They differ between versions of Node. */
function headersThatFetchSends(fetch: Fetch, origin: string, init: RequestInit): HeaderPair[] | undefined {
  let sent: HeaderPair[] | undefined
  const dispatch = ({ headers }: { headers: Record<string, string> }): boolean => {
    sent = Object.entries(headers).filter(([name]) => name !== 'content-length')
    return true
  }
  fetch(origin, { ...init, dispatcher: { dispatch } as unknown as NonNullable<RequestInit['dispatcher']> }).catch(
    () => {},
  )
  return sent
}

/** For each header that is sent: the line itself, or its name and the index of its value among the caller's. */
type HeaderLayout = (HeaderPair | { name: string; index: number })[]

/** The key is origin, method and header names. A request that fetch refuses, as for a blocked port, has no layout. */
const layouts = new Map<string, HeaderLayout | undefined>()

function layoutOf(fetch: Fetch, url: PlainUrl, init: RequestInit, own: HeaderPair[]): HeaderLayout | undefined {
  if (!own.every(([name]) => isToken(name) && !SPECIAL_HEADERS.has(name.toLowerCase()))) return undefined
  const sent = headersThatFetchSends(fetch, url.origin, init)
  const indexOf = ([name, value]: HeaderPair): number =>
    own.findIndex((pair) => pair[0].toLowerCase() === name.toLowerCase() && pair[1] === value)
  if (sent?.filter((pair) => indexOf(pair) >= 0).length !== own.length) return undefined
  return [...connectionHeaders(url), ...sent].map((pair) =>
    indexOf(pair) >= 0 ? { name: pair[0], index: indexOf(pair) } : pair,
  )
}

function headersFor(
  fetch: Fetch,
  url: PlainUrl,
  method: string,
  given: unknown,
  hasText: boolean,
): HttpHeaders | undefined {
  const isHeaders = given instanceof Headers && given.constructor === Headers
  const own = (isHeaders ? [...given] : isLiteral(given) && Object.entries(given)) as HeaderPair[] | false
  if (!own) return undefined
  let key = `${url.origin} ${method} ${isHeaders}`
  for (const pair of own) {
    if (!isPlainValue(pair[1])) return undefined
    key += `\n${pair[0]}`
  }
  if (!layouts.has(key)) {
    if (layouts.size >= MOST_LAYOUTS) return undefined
    layouts.set(key, layoutOf(fetch, url, { method, headers: given as Headers, body: hasText ? '-' : null }, own))
  }
  const sent = layouts.get(key)?.map((line): HeaderPair => ('index' in line ? [line.name, own[line.index]![1]] : line))
  return sent && new HttpHeaders(sent)
}

function isPlainInit(init: unknown): init is Record<string, unknown> {
  if (!isLiteral(init)) return false
  for (const key in init) {
    const allowed = Object.hasOwn(PLAIN_OPTIONS, key) && PLAIN_OPTIONS[key]!
    if (init[key] !== undefined && allowed !== true && !(allowed && allowed.includes(init[key]))) return false
  }
  return true
}

/** Matches a path and query that the URL parser would not change. No segment starts with a dot. */
const SETTLED_PATH = /^(?:\/(?:[\w~-][\w.~-]*)?)+(?:\?[\w.~=&%-]+)?$/
let lastParsed: PlainUrl | undefined

/** Parses an HTTP URL. Returns undefined if the URL has user info or a fragment. */
export function plainUrl(input: unknown): PlainUrl | undefined {
  if (typeof input !== 'string' && !(input instanceof URL)) return undefined
  const given = String(input)
  if (lastParsed && given.startsWith(lastParsed.origin) && SETTLED_PATH.test(given.slice(lastParsed.origin.length)))
    return { href: given, origin: lastParsed.origin, host: lastParsed.host }
  const url = URL.parse(given)
  if (!url || (url.protocol !== 'http:' && url.protocol !== 'https:')) return undefined
  const { href, origin, host } = url
  return href === `${origin}${url.pathname}${url.search}` ? (lastParsed = { href, origin, host }) : undefined
}

export function plainRequest(fetch: Fetch, { 0: input, 1: init = {} }: unknown[]): HttpRequest | undefined {
  if (!isPlainInit(init)) return undefined
  const { method = 'GET', headers: own = {}, body } = init
  if (typeof method !== 'string') return undefined
  const text = METHODS_WITH_BODY.has(method) && typeof body === 'string' && body !== '' ? body : undefined
  const isBare = (method === 'GET' || method === 'DELETE') && (body === undefined || body === null)
  const url = text !== undefined || isBare ? plainUrl(input) : undefined
  const headers = url && headersFor(fetch, url, method, own, !isBare)
  if (!headers) return undefined
  const bytes = text === undefined ? NO_BYTES : Buffer.from(text)
  if (text !== undefined) headers.append('content-length', String(bytes.length))
  return { method, uri: url.href, headers, body: bytes }
}
