// node:http2, and the clients that are built on it.
import { EventEmitter } from 'node:events'
import type http2 from 'node:http2'
import type net from 'node:net'
import type { Answerer, PendingRequest } from '../../http/exchange.ts'
import { HttpHeaders } from '../../http/headers.ts'
import { isBeingForwarded } from '../backstop.ts'
import { soon } from '../../support/clock.ts'
import { UnhandledRequestError } from '../../support/errors.ts'
import { once } from '../../support/lazy.ts'
import { http2Functions } from '../http2-functions.ts'
import type { Claim } from './connect.ts'
import { Http2Connection } from '../wire/http2-connection.ts'
import { forwardHttp2, sessionOn } from '../upstream/http2-upstream.ts'
import { connectionOf, openConnection } from './client-connection.ts'
import type { Upstream } from '../open-exchange.ts'
import { hiddenField } from '../../support/values.ts'
import { asUpstream, inUpstream, type Patches } from '../patches.ts'
import { VirtualSocket } from '../wire/virtual-socket.ts'

type Session = http2.ClientHttp2Session
type Request = (this: Session, ...args: Parameters<Session['request']>) => http2.ClientHttp2Stream

const originOf = (session: Session): string =>
  `${String(hiddenField(session, 'protocol'))}//${String(hiddenField(session, 'authority'))}`

const { connect } = http2Functions()

/** Node does not export the class. A session on a socket that never connects holds nothing, and takes no time to make. */
const internals = once(() => {
  const socket = Object.assign(new EventEmitter(), { connecting: true, _handle: { isStreamBase: true } })
  const session = connect('http://localhost', { createConnection: () => socket as unknown as net.Socket })
  const prototype = Object.getPrototypeOf(session) as { request: Request }
  return { prototype, request: prototype.request }
})

/** Nor that of its handle, which only a connected session has. */
const handlePrototype = once(() => {
  const session = sessionOn(new VirtualSocket())
  const prototype = Object.getPrototypeOf(hiddenField(session, 'kHandle') ?? {}) as {
    request?: (...args: unknown[]) => unknown
  }
  session.destroy()
  return prototype
})

/** Not held in a closure: clients keep the `request` that they found, and call it under later cassettes. */
let current: { answerer: Answerer; patches: Patches } | undefined
let announced: PendingRequest | undefined

/** The stream that is opened next is this request, which was created earlier and in another async context. */
export function announceStream(pending: PendingRequest | undefined): void {
  announced = pending
  if (pending) soon(() => (announced = undefined))
}

// These open a plain socket first and say only later what it is for. So the caller is all that there is to go by.
const HTTP2_CONNECT = /\bconnect\]? \(node:internal\/http2\/core/
const HTTP2_LIBRARY = /[/\\](?:@grpc[/\\]grpc-js|resolve-alpn|http2-wrapper|got[/\\]dist)[/\\]/

function isOpenedByHttp2Client(): boolean {
  const { stackTraceLimit } = Error
  Error.stackTraceLimit = 10
  const { stack = '' } = new Error()
  Error.stackTraceLimit = stackTraceLimit
  const callers = stack
    .split('\n')
    .slice(1)
    .filter((frame) => !frame.includes(__dirname))
  return HTTP2_LIBRARY.test(callers[0] ?? '') || callers.slice(0, 3).some((frame) => HTTP2_CONNECT.test(frame))
}

/** Node wraps a socket that has no handle in a stream of its own. */
const virtualConnectionOf = (session: Session): Http2Connection | undefined =>
  connectionOf((hiddenField(session, 'socket') as { stream?: object } | undefined)?.stream)?.http2

/** A stream of a real session goes over a virtual one of its own, and is sent on the real one only if forwarded. */
function standInFor(real: Session): { session: Session; connection: Http2Connection } {
  const socket = new VirtualSocket()
  const upstream: Upstream = (outgoing, sink) => forwardHttp2(Promise.resolve(real), outgoing, sink)
  const offersWebSocket = real.remoteSettings.enableConnectProtocol === true
  const connection = (socket.peer = new Http2Connection(socket, upstream, { offersWebSocket }))
  return { session: sessionOn(socket, originOf(real)), connection }
}

const intercepted = (original: Request): Request =>
  function (...args) {
    if (!current?.patches.isOn || inUpstream() || this.destroyed || this.closed) return original.apply(this, args)
    const own = virtualConnectionOf(this)
    const { session, connection } = own ? { session: this, connection: own } : standInFor(this)
    const stream = asUpstream(() => internals().request.apply(session, args))
    connection.expect(stream, announced ?? current.answerer.begin())
    announced = undefined
    if (!own) stream.once('close', () => session.close())
    return stream
  }

/** Those that Node has not opened yet. */
const pendingStreamsOf = (session: Session): Set<http2.ClientHttp2Stream> =>
  (hiddenField(session, 'state') as { pendingStreams?: Set<http2.ClientHttp2Stream> } | undefined)?.pendingStreams ??
  new Set()

const TAKEN_EARLY = "an HTTP/2 session's request method that was taken before the insert"

/** NGHTTP2_ERR_INVALID_ARGUMENT. */
const FAILS_ONLY_THE_STREAM = -501

/** axios and got give each session a `request` of their own. One from before the insert calls Node's, and not ours. */
function guardOwnRequests(patches: Patches, answerer: Answerer): void {
  const { prototype } = internals()
  const seen = new WeakSet<Session>()
  /** The streams that were waiting for their session to connect when interception began. */
  const earlier = new WeakMap<Session, http2.ClientHttp2Stream[]>()
  const isDestroyed = (session: Session): unknown =>
    Reflect.get(Object.getPrototypeOf(prototype) as object, 'destroyed', session)
  let hasBackstop = false
  // Node asks this before each request. So does a pool that uses a session again, which is the chance to get in front of it.
  patches.define(prototype, 'destroyed', {
    get(this: Session) {
      if (!hasBackstop && patches.isOn) installBackstop()
      if (!earlier.has(this)) earlier.set(this, [...pendingStreamsOf(this)])
      if (Object.hasOwn(this, 'request') && !seen.has(this) && seen.add(this) && !virtualConnectionOf(this)) {
        patches.replace(this as { request: Request }, 'request', intercepted)
      }
      return isDestroyed(this)
    },
  })

  // The backstop for HTTP/2, whose bytes never pass a socket's `write`.
  function refusalOf(session: Session, fields: unknown): Error | undefined {
    const origin = originOf(session)
    const field = (name: string): string | undefined => String(fields).split(`${name}\0`)[1]?.split('\0')[0]
    const [method = 'GET', path = '/'] = [field(':method'), field(':path')]
    const isThisOne = ({ pending, destroyed, sentHeaders }: http2.ClientHttp2Stream): boolean =>
      pending && !destroyed && sentHeaders[':method'] === method && (sentHeaders[':path'] ?? '/') === path
    if (earlier.get(session)?.some(isThisOne)) return undefined
    if (Object.hasOwn(session, 'request') && seen.has(session) && !answerer.ignores(origin)) {
      return new UnhandledRequestError(
        `Refused an HTTP/2 request to ${origin}: its session was opened, and its request method replaced, before the cassette was inserted. Open the session after the insert, or call session.request again.`,
        { method: '', uri: origin },
      )
    }
    if (isBeingForwarded(method, path)) return undefined
    return answerer.slipped({ method, uri: origin + path, headers: new HttpHeaders() }, TAKEN_EARLY)
  }

  function installBackstop(): void {
    hasBackstop = true
    if (!handlePrototype().request) return
    patches.replace(
      handlePrototype(),
      'request',
      (request) =>
        function (this: object, ...args) {
          const session = hiddenField(this, 'owner_symbol') as Session
          const refusal = inUpstream() || virtualConnectionOf(session) ? undefined : refusalOf(session, args[0])
          if (!refusal) return request!.apply(this, args)
          for (const stream of pendingStreamsOf(session)) stream.destroy(refusal)
          return FAILS_ONLY_THE_STREAM
        },
    )
  }
}

export function interceptHttp2(patches: Patches, answerer: Answerer): Claim {
  current = { answerer, patches }
  patches.onUndo(() => (current = undefined))
  const { prototype, request } = internals()
  patches.define(prototype, 'request', { value: intercepted(request), writable: true })
  guardOwnRequests(patches, answerer)
  return (attempt) =>
    !attempt.options.socket && isOpenedByHttp2Client() ? openConnection(attempt, answerer) : undefined
}
