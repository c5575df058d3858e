// If a call is not plain, Node's fetch builds the request, and we hold that request before the dispatcher gets it.
import { HttpHeaders, isPlainValue } from '../../http/headers.ts'
import type { HttpRequest } from '../../http/messages.ts'
import type { Dispatcher } from '../internals/undici.ts'
import { restorerOf } from '../patches.ts'
import { connectionHeaders, plainUrl, SET_BY_UNDICI } from './fetch-request.ts'

interface DispatchOptions {
  origin: string
  path: string
  method: string
  headers: Record<string, string>
  body: AsyncIterable<Uint8Array> | null
}

export interface HeldDispatch {
  /** The promise resolves to undefined if the body does not have the declared length. */
  request: HttpRequest | Promise<HttpRequest | undefined>
  /** Lets the request go on to the dispatcher. */
  release(): void
}

/** A larger upload is not held, so that it keeps its back-pressure. */
const LARGEST_BODY = 2 ** 20

function hold(agent: Dispatcher, options: DispatchOptions, handler: unknown): HeldDispatch | undefined {
  const { origin, path, method, headers: given, body: source } = options
  const all = Object.entries(given)
  const pairs = all.filter(([name]) => name.toLowerCase() !== 'content-length')
  const length = Number(new HttpHeaders(all).get('content-length') ?? (source ? NaN : 0))
  const url = plainUrl(origin + path)
  const hasUsableLength = length <= LARGEST_BODY && (source || length <= 0)
  if (!url || !hasUsableLength || !/^(?:GET|HEAD|DELETE|POST|PUT|PATCH)$/.test(method)) return undefined
  if (pairs.some(([name, value]) => SET_BY_UNDICI.has(name.toLowerCase()) || !isPlainValue(value))) return undefined

  const headers = new HttpHeaders([...connectionHeaders(url, method), ...pairs])
  if (length > 0 || method.startsWith('P')) headers.append('content-length', String(length))
  const chunks: Uint8Array[] = []
  const requestSoFar = (): HttpRequest => ({ method, uri: url.href, headers, body: Buffer.concat(chunks) })
  const read = async (from: AsyncIterable<Uint8Array>): Promise<HttpRequest | undefined> => {
    for await (const chunk of from) chunks.push(chunk)
    const request = requestSoFar()
    return request.body.length === length ? request : undefined
  }
  async function* again(): AsyncGenerator<Uint8Array> {
    yield* chunks
  }
  return {
    request: source ? read(source).catch(() => undefined) : requestSoFar(),
    release: () => void agent.dispatch({ ...options, body: source && again() }, handler),
  }
}

/** `held` is undefined if the call went on as usual, because it has its own dispatcher, streams its body or failed. */
export function holdingDispatch(
  agent: Dispatcher,
  call: () => Promise<Response>,
  beforeGoingOn: () => void,
): { fetched: Promise<Response>; held: HeldDispatch | undefined } {
  let held: HeldDispatch | undefined
  const putBack = restorerOf(agent, 'dispatch')
  agent.dispatch = (options, handler) => {
    putBack()
    held = hold(agent, options as DispatchOptions, handler)
    if (held) return true
    beforeGoingOn()
    return agent.dispatch(options, handler)
  }
  try {
    const fetched = call()
    return { fetched, held }
  } finally {
    putBack()
  }
}
