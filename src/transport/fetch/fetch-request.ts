// The request that a call of fetch would put on the wire, if the call is plain enough to know without sending it.
import { NO_BYTES } from '../../http/bytes.ts'
import { HttpHeaders, isPlainValue, isToken, type HeaderPair } from '../../http/headers.ts'
import type { HttpRequest } from '../../http/messages.ts'

type Fetch = typeof globalThis.fetch

const PLAIN_OPTIONS = new Set(['method', 'headers', 'body'])
const METHODS_WITH_BODY = new Set(['POST', 'PUT', 'PATCH'])
/** fetch or its connection drops, moves or acts on these. */
const SPECIAL_HEADER =
  /^(?:host|connection|keep-alive|upgrade|expect|content-length|transfer-encoding|range|sec-fetch-mode|__proto__)$/i
const MOST_SHAPES = 1000

const isLiteral = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype

/** What fetch adds differs between versions of Node, so it is asked, with a dispatcher that sends nothing. */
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

/** By origin, method and header names. Undefined for a request that fetch refuses, such as one to a blocked port. */
const shapes = new Map<string, HeaderPair[] | undefined>()

function headersFor(fetch: Fetch, url: URL, method: string, own: Record<string, unknown>): HttpHeaders | undefined {
  const names = Object.keys(own)
  if (!names.every((name) => isToken(name) && !SPECIAL_HEADER.test(name) && isPlainValue(own[name]))) return undefined
  const shape = `${url.origin} ${method} ${names.join()}`
  if (!shapes.has(shape)) {
    if (shapes.size >= MOST_SHAPES) return undefined
    const init = { method, headers: own as Record<string, string>, body: METHODS_WITH_BODY.has(method) ? '-' : null }
    const sent = headersThatFetchSends(fetch, url.origin, init)
    const keepsOwn = names.every((name) => sent?.some((pair) => pair[0] === name && pair[1] === own[name]))
    shapes.set(shape, sent && keepsOwn ? [['host', url.host], ['connection', 'keep-alive'], ...sent] : undefined)
  }
  const sent = shapes
    .get(shape)
    ?.map((pair): HeaderPair => (Object.hasOwn(own, pair[0]) ? [pair[0], own[pair[0]] as string] : pair))
  return sent && new HttpHeaders(sent)
}

function plainUrl(input: unknown): URL | undefined {
  const url = typeof input === 'string' || input instanceof URL ? URL.parse(String(input)) : null
  if (!url || (url.protocol !== 'http:' && url.protocol !== 'https:')) return undefined
  return url.href === `${url.origin}${url.pathname}${url.search}` ? url : undefined
}

export function plainRequest(fetch: Fetch, [input, init = {}]: unknown[]): HttpRequest | undefined {
  if (!isLiteral(init) || Object.keys(init).some((key) => !PLAIN_OPTIONS.has(key))) return undefined
  const { method = 'GET', headers: own = {}, body } = init
  if (typeof method !== 'string' || !isLiteral(own)) return undefined
  const text = METHODS_WITH_BODY.has(method) && typeof body === 'string' && body !== '' ? body : undefined
  const isBare = (method === 'GET' || method === 'DELETE') && body === undefined
  const url = text !== undefined || isBare ? plainUrl(input) : undefined
  const headers = url && headersFor(fetch, url, method, own)
  if (!headers) return undefined
  const bytes = text === undefined ? NO_BYTES : Buffer.from(text)
  if (text !== undefined) headers.append('content-length', String(bytes.length))
  return { method, uri: url.href, headers, body: bytes }
}
