// Catches an HTTP request that no hook has seen. The backstop knows nothing of any client: it looks at the bytes that
// are written to a real socket, and acts only on those that start an HTTP/1 request.
import type net from 'node:net'
import type { Answerer } from '../http/exchange.ts'
import { HttpHeaders, type HeaderPair } from '../http/headers.ts'
import type { RequestHead } from '../http/messages.ts'
import { originFor } from '../http/url.ts'
import { guardWrites, isPipe, openSockets, plainSocketOf, requestOn, type Chunk } from './internals/sockets.ts'
import type { Patches } from './patches.ts'

type Socket = net.Socket & { encrypted?: boolean; server?: unknown }
type SeenRequest = RequestHead & { target: string }

const REQUEST_START = /^[A-Z][A-Z_-]{0,23}(?: |$)/
/** Matches the start of a request line that is being written in pieces. */
const UNFINISHED_LINE = /^[A-Z_-]+(?: [!-~]*(?: [HTP/.01]{0,8}\r?)?)?$/
const REQUEST_LINE = /^([A-Z_-]+) (\S+) HTTP\/1\.[01]\r?\n/
const LONGEST_HEAD = 2 ** 16

const upstreamSockets = new WeakSet<object>()

/** The backstop skips a socket while we forward on it, because those requests have already been decided. */
export function markAsUpstream(socket: object, isOurs: boolean): void {
  if (isOurs) upstreamSockets.add(socket)
  else upstreamSockets.delete(socket)
}

const keyOf = (method: string, target: string): string => `${method} ${target.replace(/^\w+:\/\/[^/]*/, '')}`
const forwarding = new Map<{ isOver: boolean }, string>()

/** Notes a request that we let out. A mock that passes it, or a proxy in this process, may write it again. */
export function noteForwarding(
  { method, target }: { method: string; target: string },
  client: { isOver: boolean },
): void {
  for (const earlier of forwarding.keys()) if (earlier.isOver) forwarding.delete(earlier)
  forwarding.set(client, keyOf(method, target))
}

/** Whether we are forwarding this request. Any CONNECT counts then, as a proxy agent may be opening a tunnel for it. */
export const isBeingForwarded = (method: string, target: string): boolean =>
  [...forwarding].some(([{ isOver }, key]) => !isOver && (method === 'CONNECT' || key === keyOf(method, target)))

let earlySockets = new WeakSet<object>()

/** Whether the request that is about to use this socket began before interception did. */
export const carriesEarlierRequest = (socket: object): boolean =>
  earlySockets.has(socket) || earlySockets.has(plainSocketOf(socket))

const isAboutToSend = (socket: Socket): boolean =>
  socket.connecting || socket.bytesWritten === 0 || (requestOn(socket) !== undefined && !requestOn(socket)?.res)

/** Rules out a server's sockets, and pipes to a terminal or a child process, which may carry the text of a request. */
const isClientOfNetwork = (socket: Socket): boolean =>
  !socket.server &&
  (Boolean(requestOn(socket)) || socket.remotePort !== undefined || (socket.connecting && !isPipe(socket)))

const startOf = (chunk: Chunk, length: number): string =>
  typeof chunk === 'string' ? chunk.slice(0, length) : chunk.toString('latin1', 0, length)

export const startsRequest = (chunk: Chunk): boolean => REQUEST_LINE.test(startOf(chunk, LONGEST_HEAD))

/** Where a connection leads, as far as is known. */
export type Destination = Partial<Pick<Socket, 'encrypted' | 'remoteAddress' | 'remotePort'>>

function requestIn(written: string, destination: Destination): SeenRequest | undefined {
  const [, method, target] = REQUEST_LINE.exec(written) ?? []
  if (method === undefined || target === undefined) return undefined
  const { encrypted = false, remoteAddress, remotePort } = destination
  const fields = written.split(/\r?\n\r?\n/, 1)[0]!.matchAll(/^([^\s:]+):[ \t]*(.*)/gm)
  const headers = new HttpHeaders(Array.from(fields, ([, name, value]): HeaderPair => [name!, value!]))
  const origin = headers.has('host')
    ? `${encrypted ? 'https' : 'http'}://${headers.get('host')}`
    : originFor(encrypted, remoteAddress ?? 'unknown', remotePort ?? (encrypted ? 443 : 80))
  const uri = method === 'CONNECT' ? `http://${target}` : target.startsWith('/') ? origin + target : target
  return { method, target, uri, headers }
}

/** Finds the requests in what is written to one connection. */
export class RequestWatcher {
  /** A connection that does not start with HTTP is not looked at again: a database may be storing an HTTP request. */
  #speaksHttp: boolean | undefined
  #unfinished = ''

  requestIn(chunks: Chunk[], destination: Destination): SeenRequest | undefined {
    if (this.#speaksHttp === false) return undefined
    const start = (length: number): string => this.#unfinished + chunks.map((chunk) => startOf(chunk, length)).join('')
    if (start(1) === '') return undefined
    const text = REQUEST_START.test(start(25)) ? start(LONGEST_HEAD) : ''
    const request = requestIn(text, destination)
    this.#unfinished = text.length < LONGEST_HEAD && UNFINISHED_LINE.test(text) ? text : ''
    if (!this.#unfinished) this.#speaksHttp ??= request !== undefined
    return request && !isBeingForwarded(request.method, request.target) ? request : undefined
  }
}

export function installBackstop(patches: Patches, answerer: Answerer): void {
  earlySockets = new WeakSet(openSockets().filter(isAboutToSend))
  patches.onUndo(() => forwarding.clear())
  const watchers = new WeakMap<Socket, RequestWatcher>()

  guardWrites(patches, (socket, chunks) => {
    if (upstreamSockets.has(socket)) return undefined
    if (!watchers.has(socket)) watchers.set(socket, new RequestWatcher())
    const request = watchers.get(socket)!.requestIn(chunks, socket)
    if (!request || !isClientOfNetwork(socket)) return undefined
    if (!carriesEarlierRequest(socket)) return answerer.slippedWrite(request)
    if (request.method !== 'CONNECT') earlySockets.delete(socket)
    return undefined
  })
}
