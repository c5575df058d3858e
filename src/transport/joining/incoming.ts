// Watches the requests that reach this process's servers for the tag of a test.
import type { EventEmitter } from 'node:events'
import type { IncomingMessage } from 'node:http'
import type { ServerHttp2Stream } from 'node:http2'
import net from 'node:net'
import { parseTag, TAG_HEADER, type Tag } from '../../http/tag.ts'
import type { Patches } from '../patches.ts'

/** Runs a task in the async context that belongs to a request. */
export type InContext = <T>(task: () => T) => T

export interface TaggedRequest {
  tag: Tag
  /** The path and the query. */
  target: string
  /** Resolves when the response has ended, or the client has left. */
  ended: Promise<void>
}

export interface Reception {
  /** Resolves to undefined if no test knows the tag. */
  receive: (request: TaggedRequest) => Promise<InContext | undefined>
  /** Runs a request that belongs to no test. */
  withoutTest: InContext
}

/** One request, in HTTP/1 or HTTP/2. */
interface Incoming {
  headers: Record<string, unknown>
  rawHeaders: string[]
  target: string
  socket: net.Socket | undefined
  /** The streams whose events belong to the request. The last one closes when the request is over. */
  streams: EventEmitter[]
}

const HTTP1_EVENTS = new Set<unknown>(['request', 'upgrade', 'checkContinue', 'checkExpectation'])
const LOOPBACK = /^(?:::1$|(?:::ffff:)?127\.)/

function incomingOf(event: unknown, args: unknown[]): Incoming | undefined {
  if (event === 'stream') {
    const [stream, headers, , rawHeaders = []] = args as [ServerHttp2Stream, Incoming['headers']?, number?, string[]?]
    if (!headers?.[TAG_HEADER]) return undefined
    return { headers, rawHeaders, target: String(headers[':path']), socket: stream.session?.socket, streams: [stream] }
  }
  if (!HTTP1_EVENTS.has(event)) return undefined
  const [request, response] = args as [Partial<IncomingMessage> | undefined, EventEmitter]
  // An HTTP/2 request has already been seen as a stream.
  if (request?.httpVersionMajor !== 1 || !request.headers?.[TAG_HEADER]) return undefined
  const { headers, rawHeaders, url, socket } = request as IncomingMessage
  return { headers, rawHeaders, target: url!, socket, streams: [request as IncomingMessage, response] }
}

function takeTagOff({ headers, rawHeaders, streams: [request] }: Incoming): void {
  // Node builds this from the raw headers at its first use, and counts on their number.
  const distinct = Reflect.get(request!, 'headersDistinct') as object | undefined
  for (const each of [headers, distinct ?? {}]) Reflect.deleteProperty(each, TAG_HEADER)
  const index = rawHeaders.findIndex((name, position) => position % 2 === 0 && name.toLowerCase() === TAG_HEADER)
  if (index !== -1) rawHeaders.splice(index, 2)
}

/** A stream's events come from its connection, which would lose the request's context. */
function keepContext(stream: EventEmitter, inContext: InContext): void {
  const emit = stream.emit.bind(stream)
  const value: typeof emit = (...args) => inContext(() => emit(...args))
  Object.defineProperty(stream, 'emit', { value, writable: true, configurable: true })
}

export function watchIncoming(patches: Patches, { receive, withoutTest }: Reception): void {
  patches.replace(net.Server.prototype, 'emit', (original) => {
    return function (this: net.Server, event: string, ...args: unknown[]): boolean {
      const emit = (): boolean => Reflect.apply(original, this, [event, ...args]) as boolean
      if (event === 'connection') return withoutTest(emit)
      const incoming = incomingOf(event, args)
      const isNear = incoming && LOOPBACK.test(incoming.socket?.remoteAddress ?? '')
      const tag = isNear ? parseTag(String(incoming.headers[TAG_HEADER])) : undefined
      if (!incoming || !tag) return emit()

      const { streams, target } = incoming
      const last = streams.at(-1)!
      const ended = new Promise<void>((resolve) => last.once('close', resolve))
      // The app has yet to listen for errors.
      const ignore = (): void => {}
      last.on('error', ignore)
      void receive({ tag, target, ended }).then((inContext) => {
        last.off('error', ignore)
        if (inContext) {
          takeTagOff(incoming)
          for (const stream of streams) keepContext(stream, inContext)
        }
        // An error of the app's listener stays an uncaught exception, and does not become a rejection.
        process.nextTick(inContext ?? withoutTest, emit)
      })
      return this.listenerCount(event) > 0
    }
  })
}
