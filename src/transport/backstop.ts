// The last line, for an HTTP request that no hook has caught. It knows nothing of any client: it looks at the bytes that
// are written to a real socket, and acts only on those that start an HTTP/1 request.
import net from 'node:net'
import type { Answerer } from '../http/exchange.ts'
import { HttpHeaders, type HeaderPair } from '../http/headers.ts'
import type { RequestHead } from '../http/messages.ts'
import { originFor } from '../http/url.ts'
import type { Patches } from './patches.ts'

type Socket = net.Socket & {
  encrypted?: boolean
  server?: unknown
  _parent?: net.Socket | null
  _handle?: object | null
  _httpMessage?: { res?: unknown } | null
}

const REQUEST_START = /^[A-Z][A-Z_-]{1,23} /
const REQUEST_LINE = /^([A-Z_-]+) (\S+) HTTP\/1\.[01]\r?\n/
const LONGEST_HEAD = 2 ** 16

const upstreamSockets = new WeakSet<object>()

/** While a socket is ours, all that is written to it has been decided on. */
export function markAsUpstream(socket: object, isOurs: boolean): void {
  if (isOurs) upstreamSockets.add(socket)
  else upstreamSockets.delete(socket)
}

const keyOf = (method: string, target: string): string => `${method} ${target.replace(/^\w+:\/\/[^/]*/, '')}`
const forwarding = new Map<{ isOver: boolean }, string>()

/** A request that we let out may be written again by others: by a mock that passes it, or a proxy in this process. */
export function noteForwarding(
  { method, target }: { method: string; target: string },
  client: { isOver: boolean },
): void {
  for (const earlier of forwarding.keys()) if (earlier.isOver) forwarding.delete(earlier)
  forwarding.set(client, keyOf(method, target))
}

/** A proxy agent opens its tunnel on behalf of such a request. */
export const isBeingForwarded = (method: string, target: string): boolean =>
  [...forwarding].some(([{ isOver }, key]) => !isOver && (method === 'CONNECT' || key === keyOf(method, target)))

let earlySockets = new WeakSet<object>()

/** Whether the first request on this socket, or the one that was waiting for it, began before interception did. */
export const carriesEarlierRequest = (socket: object): boolean =>
  earlySockets.has(socket) || earlySockets.has((socket as Socket)._parent ?? socket)

function socketsAboutToSend(): Socket[] {
  const handles = (Reflect.get(process, '_getActiveHandles') as (() => unknown[]) | undefined)?.() ?? []
  const isWaiting = (socket: Socket): boolean =>
    socket.connecting || socket.bytesWritten === 0 || ('_httpMessage' in socket && !socket._httpMessage?.res)
  return handles.filter((handle): handle is Socket => handle instanceof net.Socket && isWaiting(handle))
}

/** Not a server's end, and no pipe to a terminal or a child process, which may well be given the text of a request. */
const isClientOfNetwork = (socket: Socket): boolean =>
  !socket.server &&
  (Boolean(socket._httpMessage) ||
    socket.remotePort !== undefined ||
    (socket.connecting && 'getpeername' in (socket._handle ?? {})))

const startOf = (chunk: Buffer | string, length: number): string =>
  typeof chunk === 'string' ? chunk.slice(0, length) : chunk.toString('latin1', 0, length)

function requestIn(chunk: Buffer | string, socket: Socket): (RequestHead & { target: string }) | undefined {
  if (!REQUEST_START.test(startOf(chunk, 25)) || !isClientOfNetwork(socket)) return undefined
  const text = startOf(chunk, LONGEST_HEAD).split(/\r?\n\r?\n/, 1)[0]!
  const [, method, target] = REQUEST_LINE.exec(`${text}\n`) ?? []
  if (method === undefined || target === undefined) return undefined
  const headers = new HttpHeaders(
    Array.from(text.matchAll(/^([^\s:]+):[ \t]*(.*)/gm), ([, name, value]): HeaderPair => [name!, value!]),
  )
  const isSecure = socket.encrypted === true
  const origin = headers.has('host')
    ? `${isSecure ? 'https' : 'http'}://${headers.get('host')}`
    : originFor(isSecure, socket.remoteAddress ?? 'unknown', socket.remotePort ?? (isSecure ? 443 : 80))
  const uri = method === 'CONNECT' ? `http://${target}` : target.startsWith('/') ? origin + target : target
  return { method, target, uri, headers }
}

export function installBackstop(patches: Patches, answerer: Answerer): void {
  earlySockets = new WeakSet(socketsAboutToSend())
  patches.onUndo(() => forwarding.clear())
  const speaksHttp = new WeakMap<object, boolean>()

  /** A socket that starts with anything else is not looked at again: a database may be storing an HTTP request. */
  function refusalOf(socket: Socket, chunk: Buffer | string): Error | undefined {
    if (speaksHttp.get(socket) === false || upstreamSockets.has(socket) || chunk.length === 0) return undefined
    const request = requestIn(chunk, socket)
    if (request || !speaksHttp.has(socket)) speaksHttp.set(socket, request !== undefined)
    if (!request || isBeingForwarded(request.method, request.target)) return undefined
    if (!carriesEarlierRequest(socket)) return answerer.slipped(request)
    if (request.method !== 'CONNECT') earlySockets.delete(socket)
    return undefined
  }

  patches.replace(
    net.Socket.prototype,
    '_write',
    (write) =>
      function (this: Socket, chunk: Buffer | string, encoding, done) {
        const refusal = refusalOf(this, chunk)
        return refusal ? done(refusal) : write.call(this, chunk, encoding, done)
      },
  )
  patches.replace(
    net.Socket.prototype,
    '_writev',
    (writev) =>
      function (this: Socket, writes: { chunk: Buffer | string; encoding: BufferEncoding }[], done) {
        const refusal = writes[0] && refusalOf(this, writes[0].chunk)
        return refusal ? done(refusal) : writev!.call(this, writes, done)
      },
  )
}
