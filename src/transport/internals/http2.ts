// The private parts of node:http2.
import http2 from 'node:http2'
import type net from 'node:net'
import vm from 'node:vm'
import { toError } from '../../support/errors.ts'
import { once } from '../../support/lazy.ts'
import { hiddenField } from '../../support/values.ts'
import { asUpstream } from '../patches.ts'
import { VirtualSocket } from '../wire/virtual-socket.ts'
import { missingPart, required } from './checks.ts'

export type Session = http2.ClientHttp2Session
type Stream = http2.ClientHttp2Stream
export type Request = (this: Session, ...args: Parameters<Session['request']>) => Stream

/** These are taken as the package loads, before a tracer or a mock that starts later can wrap them. */
export const { connect, createServer } = http2

export const ownSessions = new WeakSet<Session>()

/** Opens a session of our own. Each stream brings its scheme and authority, so `origin` need not be right. */
export function sessionOn(socket: net.Socket, origin = 'http://localhost'): Session {
  const session = asUpstream(() => connect(origin, { createConnection: () => socket, maxSessionMemory: 1024 }))
  ownSessions.add(session)
  return session.on('error', () => {})
}

/** Node does not export the class. A session on a socket that never connects holds nothing, and is quick to make. */
export const sessionClass = once(() => {
  const socket = Object.assign(new VirtualSocket(), { connecting: true, _handle: { isStreamBase: true } })
  const prototype = Object.getPrototypeOf(sessionOn(socket)) as { request: Request }
  return { prototype, request: prototype.request }
})

const part = <T>(owner: object, name: string): T => required(name, hiddenField(owner, name)) as T

export const originOf = (session: Session): string =>
  `${part<string>(session, 'protocol')}//${part<string>(session, 'authority')}`

/** The streams that Node has not opened yet. */
export const pendingStreamsOf = (session: Session): Set<Stream> =>
  required('pendingStreams', part<{ pendingStreams?: Set<Stream> }>(session, 'state').pendingStreams)

export const sessionOfHandle = (handle: object): Session => part(handle, 'owner_symbol')

/** The socket of a session, if it has no handle. Node wraps such a socket in a stream of its own. */
export const wrappedSocketOf = (session: Session): object | undefined =>
  (ownSocketOf(session) as { stream?: object } | undefined)?.stream

/** The socket that a session itself uses. For a virtual socket, that is Node's wrapper. */
export const ownSocketOf = (session: http2.Http2Session): net.Socket | undefined =>
  hiddenField(session, 'socket') as net.Socket | undefined

/** The size of the body that a stream has been given so far, if that can be read. */
export const bytesWrittenTo = (stream: Stream): number | undefined =>
  (hiddenField(stream, 'kHandle') as { bytesWritten?: number } | undefined)?.bytesWritten

/** Resets a stream that Node already counts as closed. */
export const sendReset = (stream: Stream, code: number): void =>
  (hiddenField(stream, 'kHandle') as { rstStream?(code: number): void } | undefined)?.rstStream?.(code)

/** Returns the prototype of a session's native handle, or the error for the first part of this file that is missing. */
export const checkedHandlePrototype = once((): { request(...args: unknown[]): unknown } | Error => {
  const socket = new VirtualSocket()
  const session = sessionOn(socket)
  try {
    const handle = part<{ request?: unknown }>(session, 'kHandle')
    required('kHandle.request', handle.request)
    originOf(sessionOfHandle(handle))
    pendingStreamsOf(session)
    if (wrappedSocketOf(session) !== socket) return missingPart('socket')
    return Object.getPrototypeOf(handle) as { request(): unknown }
  } catch (error) {
    return toError(error)
  } finally {
    session.destroy()
  }
})

/** The `Error` of another realm, on which the program's `prepareStackTrace` and `stackTraceLimit` have no effect. */
const siteCollector = once(() =>
  Object.assign(vm.runInNewContext('Error') as ErrorConstructor, {
    stackTraceLimit: 3,
    prepareStackTrace: (_: Error, sites: NodeJS.CallSite[]) => sites,
  }),
)

/** The three nearest callers of a function that is running. No text is made of them, and no source map is read. */
export function callersOf(running: object): NodeJS.CallSite[] {
  const holder = new (siteCollector())()
  siteCollector().captureStackTrace(holder, running as () => void)
  return Array.isArray(holder.stack) ? holder.stack : []
}

export const isInNodesHttp2 = (site: NodeJS.CallSite, functionName: string): boolean =>
  site.getFileName() === 'node:internal/http2/core' && site.getFunctionName() === functionName
