// The server's side of one HTTP/2 connection of a client. Each stream on it becomes an exchange.
import http2 from 'node:http2'
import { fromByteString } from '../../http/bytes.ts'
import type { PendingRequest } from '../../http/exchange.ts'
import { HttpHeaders } from '../../http/headers.ts'
import { setImmediate, soon } from '../../support/clock.ts'
import { once } from '../../support/lazy.ts'
import { createServer } from '../internals/http2.ts'
import { endWhileOpen, fitSession, holdFinish, resetBeforeDestroy } from './http2-client-side.ts'
import { Http2Closing } from './http2-closing.ts'
import { Http2Outlet } from './http2-outlet.ts'
import { Http2Response } from './http2-response.ts'
import { withoutPseudoHeaders } from '../upstream/http2-upstream.ts'
import type { Gate } from '../gate.ts'
import { IncomingBody } from '../incoming-body.ts'
import { untraced } from '../neighbours/tracers.ts'
import { beginUnannounced, openExchange, type Upstream } from '../open-exchange.ts'
import { closeAtOnce, type ClientEnd, type Peer } from './virtual-socket.ts'

interface Options {
  /** A client that is not offered WebSocket over HTTP/2 opens its socket over HTTP/1.1, where it can be recorded. */
  offersWebSocket?: boolean
  /** How many streams the real server takes at a time. The client hears nothing until this is known. */
  streamLimit?: Promise<number | undefined> | undefined
}

/** A stream that the client has opened, and whose frames are still on their way to our session. */
interface Expected {
  pending: PendingRequest
  clientStream: http2.ClientHttp2Stream
  /** Lets the client's upload finish. */
  reached: Gate
}

let onNextSession: ((session: http2.ServerHttp2Session) => void) | undefined

// These limits are generous, because only those of the real server should apply.
const server = once(() =>
  createServer({ maxSessionMemory: 1024, maxHeaderListPairs: 2 ** 16, maxSendHeaderBlockLength: 2 ** 24 })
    .on('session', (session) => onNextSession!(session.on('error', () => {})))
    .on('sessionError', () => {}),
)

/** Runs an HTTP/2 server session, in memory, for one connection of a client. */
export class Http2Connection implements Peer {
  readonly closing: Http2Closing
  readonly #client: ClientEnd
  readonly #upstream: Upstream
  readonly #serverEnd: Http2Outlet
  readonly #onClientClose = new WeakMap<object, () => void>()
  readonly #expected = new Map<number, Expected>()

  /** The bodies of the requests that are waiting for a server. This is undefined once any request has reached it. */
  #connecting: Set<IncomingBody> | undefined = new Set()
  #heldWrite: (() => void) | undefined

  constructor(client: ClientEnd, upstream: Upstream, { offersWebSocket = false, streamLimit }: Options = {}) {
    this.#client = client
    this.#upstream = upstream
    this.#serverEnd = new Http2Outlet(client, streamLimit)
    this.closing = new Http2Closing(this.#serverEnd)
    onNextSession = (session) => {
      untraced(() => session).on('stream', this.#accept.bind(this) as (stream: unknown) => void)
      if (offersWebSocket) session.settings({ enableConnectProtocol: true })
    }
    server().emit('connection', this.#serverEnd)
    onNextSession = undefined
  }

  expect(clientStream: http2.ClientHttp2Stream, pending: PendingRequest): void {
    fitSession(clientStream.session!, this.#client.socket)
    resetBeforeDestroy(clientStream)
    endWhileOpen(clientStream)
    const reached = holdFinish(clientStream)
    const note = (): void => {
      this.#expected.set(clientStream.id!, { pending, clientStream, reached })
      this.closing.onOpen(clientStream.id!)
    }
    if (clientStream.id === undefined) clientStream.once('ready', note)
    else note()
    clientStream.once('close', () => {
      pending.cancel()
      // The exchange ends now. Our server session would learn of the close only from a frame that is still on its way.
      this.#onClientClose.get(clientStream)?.()
      reached.open()
      this.closing.onClose(clientStream.id!)
    })
  }

  /** Closes the connection as soon as nothing is using it. */
  retire(): void {
    if (this.closing.isIdle) closeAtOnce(this.#client.socket)
    else this.closing.whenIdle(() => closeAtOnce(this.#client.socket))
  }

  #accept(stream: http2.ServerHttp2Stream, fields: http2.IncomingHttpHeaders, flags: number, raw: string[]): void {
    stream.on('error', () => {})
    const { pending = beginUnannounced(), clientStream, reached } = this.#expected.get(stream.id!) ?? {}
    this.#expected.delete(stream.id!)
    this.closing.onOpen(stream.id!)
    if (!clientStream) stream.once('close', () => this.closing.onClose(stream.id!))

    const { ':method': method = 'GET', ':scheme': scheme = 'https', ':path': path = '' } = fields
    const authority = String(fields[http2.constants.HTTP2_HEADER_AUTHORITY] ?? fields.host)
    const uri = `${scheme}://${authority}${fromByteString(path)}`
    const head = { method, uri, headers: withoutPseudoHeaders(raw) }
    const client = new Http2Response(stream, clientStream, this.#client.socket, this.closing, () => {
      reached?.open()
      this.#connecting = undefined
      this.#releaseWrite()
    })
    const hasEnded = (flags & http2.constants.NGHTTP2_FLAG_END_STREAM) !== 0
    if (hasEnded) stream.resume()
    let trailers = new HttpHeaders()
    stream.on(
      'trailers',
      (_fields, _flags, rawTrailers: string[] = []) => (trailers = HttpHeaders.fromRaw(rawTrailers)),
    )

    // After a whole response, a reset without an error shows only on the client's stream.
    const isReset = (): boolean =>
      stream.aborted || stream.destroyed || Boolean(stream.rstCode || clientStream?.aborted)
    const body = IncomingBody.of(hasEnded ? undefined : stream, head, client, () => (isReset() ? undefined : trailers))
    const outgoing = { method, target: path, headers: HttpHeaders.fromRaw(raw), body }
    const { exchange, abort, noteLeft } = openExchange(head, outgoing, client, this.#upstream)
    const stopWaiting = (): void => {
      this.#connecting?.delete(body)
      this.#releaseWrite()
    }
    for (const event of ['close', 'aborted'])
      stream.once(event, () => {
        // The client is done with both directions, but the end of its upload may not have gone on to the server yet.
        if (client.hasEnded && body.complete && !stream.rstCode) return body.stopPacing()
        abort({ resetCode: stream.rstCode })
        stopWaiting()
      })
    // The frames that the client wrote before it left still go on to the server, and its reset follows them.
    const onClientClose = (): void => {
      noteLeft()
      body.stopPacing()
      stopWaiting()
    }
    if (clientStream) this.#onClientClose.set(clientStream, onClientClose)
    this.#connecting?.add(body)
    const isAbandoned = clientStream?.destroyed
    pending.answer({ ...exchange, isAbandoned })
    if (isAbandoned) onClientClose()
  }

  write(chunk: Buffer, done: () => void): void {
    const copy = Buffer.from(chunk)
    soon(() => {
      if (!this.#serverEnd.destroyed) this.#serverEnd.push(copy)
      if (!this.#connecting) return done()
      // By the next turn, the requests in this write have been accepted.
      setImmediate(() => {
        this.#heldWrite = done
        this.#releaseWrite()
      })
    })
  }

  /** Finishes the client's write once a server is reached, or sooner if the body is needed to decide who answers. */
  #releaseWrite(): void {
    const [done, waiting = []] = [this.#heldWrite, this.#connecting && [...this.#connecting]]
    if (!done || (waiting.length > 0 && !waiting.some(({ isAwaited }) => isAwaited))) return
    this.#heldWrite = undefined
    soon(done)
  }

  read(): void {}

  end(): void {
    soon(() => this.#serverEnd.destroy())
  }

  close(): void {
    this.#connecting = undefined
    this.#releaseWrite()
    this.end()
  }
}
