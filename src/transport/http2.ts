// node:http2, and the clients that are built on it.
import http2 from 'node:http2'
import type net from 'node:net'
import type { Answerer, PendingRequest } from '../http/exchange.ts'
import { soon } from '../support/clock.ts'
import { once } from '../support/lazy.ts'
import type { Claim } from './connect.ts'
import { Http2Connection } from './http2-connection.ts'
import { forwardHttp2 } from './http2-upstream.ts'
import { linkOf, openLink } from './link.ts'
import { inUpstream, type Patches } from './patches.ts'
import { VirtualSocket } from './virtual-socket.ts'

type Session = http2.ClientHttp2Session

const sessionOn = (socket: net.Socket, origin = 'http://localhost'): Session =>
  http2.connect(origin, { createConnection: () => socket }).on('error', () => {})

/** Node does not export the class. */
const sessionPrototype = once(() => {
  const session = sessionOn(new VirtualSocket())
  session.destroy()
  return Object.getPrototypeOf(session) as Session
})

let announced: PendingRequest | undefined

/** The stream that is opened next is this request, which was created earlier and in another async context. */
export function announceStream(pending: PendingRequest): void {
  announced = pending
  soon(() => (announced = undefined))
}

// These open a plain socket first and say only later what it is for. So the caller is all that there is to go by.
const HTTP2_CONNECT = /\bconnect\]? \(node:internal\/http2\/core/
const HTTP2_LIBRARY = /[/\\](?:@grpc[/\\]grpc-js|resolve-alpn|http2-wrapper)[/\\]/

function isOpenedByHttp2Client(): boolean {
  const { stackTraceLimit } = Error
  Error.stackTraceLimit = 8
  const { stack = '' } = new Error()
  Error.stackTraceLimit = stackTraceLimit
  const callers = stack
    .split('\n')
    .slice(1)
    .filter((frame) => !frame.includes(__dirname))
  return HTTP2_LIBRARY.test(callers[0] ?? '') || callers.slice(0, 3).some((frame) => HTTP2_CONNECT.test(frame))
}

/** What a session keeps to itself. */
function hidden(session: Session, name: string): symbol | undefined {
  return Object.getOwnPropertySymbols(session).find(({ description }) => description === name)
}

/** Node wraps a socket that has no handle in a stream of its own. */
const socketBelow = (session: Session): object | undefined =>
  session.destroyed ? undefined : (session.socket as { stream?: object } | undefined)?.stream

/** A stream of a real session goes over a virtual one of its own, and is sent on the real one only if forwarded. */
function standInFor(real: Session): { session: Session; connection: Http2Connection } {
  const socket = new VirtualSocket()
  const connection = (socket.peer = new Http2Connection(socket, (outgoing, sink) =>
    forwardHttp2(Promise.resolve(real), outgoing, sink),
  ))
  const [scheme, authority] = ['protocol', 'authority'].map((name): unknown =>
    Reflect.get(real, hidden(real, name) ?? name),
  )
  return { session: sessionOn(socket, `${String(scheme)}//${String(authority)}`), connection }
}

export function interceptHttp2(patches: Patches, answerer: Answerer): Claim {
  patches.replace(
    sessionPrototype(),
    'request',
    (request) =>
      function (this: Session, ...args) {
        if (inUpstream() || this.destroyed || this.closed) return request.apply(this, args)
        const own = linkOf(socketBelow(this))?.http2
        const { session, connection } = own ? { session: this, connection: own } : standInFor(this)
        const stream = request.apply(session, args)
        connection.expect(stream, announced ?? answerer.begin())
        announced = undefined
        if (!own) stream.once('close', () => session.close())
        return stream
      },
  )
  return (attempt) => (!attempt.options.socket && isOpenedByHttp2Client() ? openLink(attempt, answerer) : undefined)
}
