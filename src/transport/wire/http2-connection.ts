// The server's side of one HTTP/2 connection of a client. Each stream on it becomes an exchange.
import http2 from 'node:http2'
import { Duplex } from 'node:stream'
import { fromByteString } from '../../http/bytes.ts'
import type { PendingRequest } from '../../http/exchange.ts'
import { HttpHeaders } from '../../http/headers.ts'
import { setImmediate, soon } from '../../support/clock.ts'
import { once } from '../../support/lazy.ts'
import { createServer } from '../internals/http2.ts'
import { Http2Response } from './http2-response.ts'
import { withoutPseudoHeaders } from '../upstream/http2-upstream.ts'
import { IncomingBody } from '../incoming-body.ts'
import { untraced } from '../neighbours/tracers.ts'
import { beginUnannounced, openExchange, type Upstream } from '../open-exchange.ts'
import type { ClientEnd, Peer } from './virtual-socket.ts'

interface Options {
  /** A client that is not offered WebSocket over HTTP/2 opens its socket over HTTP/1.1, where it can be recorded. */
  offersWebSocket?: boolean
  /** How many streams the real server takes at a time. The client hears nothing until this is known. */
  streamLimit?: Promise<number | undefined> | undefined
}

const FRAME_HEADER_BYTES = 9
const MAX_CONCURRENT_STREAMS = 0x3
const NO_LIMIT = 2 ** 32 - 1

/**
 * Adds the limit to the SETTINGS frame that `bytes` start with. If our own session had the limit, it would refuse the
 * streams that the client opens before learning of the limit, and those streams would not be recorded.
 */
function withStreamLimit(bytes: Buffer, limit = NO_LIMIT): Buffer {
  if (limit === NO_LIMIT) return bytes
  const setting = Buffer.alloc(6)
  setting.writeUInt32BE(limit, setting.writeUInt16BE(MAX_CONCURRENT_STREAMS))
  const result = Buffer.concat([bytes.subarray(0, FRAME_HEADER_BYTES), setting, bytes.subarray(FRAME_HEADER_BYTES)])
  result.writeUIntBE(bytes.readUIntBE(0, 3) + setting.length, 0, 3)
  return result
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
  readonly #client: ClientEnd
  readonly #upstream: Upstream
  readonly #serverEnd: Duplex
  readonly #onClientClose = new WeakMap<object, () => void>()
  readonly #expected = new Map<number, { pending: PendingRequest; clientStream: http2.ClientHttp2Stream }>()

  /** The bodies of the requests that are waiting for a server. This is undefined once any request has reached it. */
  #connecting: Set<IncomingBody> | undefined = new Set()
  #heldWrite: (() => void) | undefined

  constructor(client: ClientEnd, upstream: Upstream, { offersWebSocket = false, streamLimit }: Options = {}) {
    let limit = streamLimit
    this.#client = client
    this.#upstream = upstream
    // HTTP/2 has flow control of its own. Bytes pass in a later microtask, as a session cannot be re-entered.
    this.#serverEnd = new Duplex({
      read() {},
      write(chunk: Buffer, _encoding, done) {
        const ready = Promise.resolve(limit)
        limit = undefined
        void ready.then((streams) => {
          client.deliver(withStreamLimit(chunk, streams))
          // undici 5 listens for 'readable' and never reads, which stops the flow to its session.
          if (client.socket.listenerCount('readable') > 0) client.socket.read()
          // Node emits 'response' a tick after the head, and data that came sooner would overtake it.
          setImmediate(done)
        })
      },
      destroy(_error, done) {
        soon(() => client.deliver(null))
        done(null)
      },
    })
    onNextSession = (session) => {
      untraced(() => session).on('stream', this.#accept.bind(this) as (stream: unknown) => void)
      if (offersWebSocket) session.settings({ enableConnectProtocol: true })
    }
    server().emit('connection', this.#serverEnd)
    onNextSession = undefined
  }

  expect(clientStream: http2.ClientHttp2Stream, pending: PendingRequest): void {
    const note = (): unknown => this.#expected.set(clientStream.id!, { pending, clientStream })
    if (clientStream.id === undefined) clientStream.once('ready', note)
    else note()
    clientStream.once('close', () => {
      pending.cancel()
      // The exchange ends now. Our server session would learn of the close only from a frame that is still on its way.
      this.#onClientClose.get(clientStream)?.()
    })
  }

  #accept(stream: http2.ServerHttp2Stream, fields: http2.IncomingHttpHeaders, flags: number, raw: string[]): void {
    stream.on('error', () => {})
    const { pending = beginUnannounced(), clientStream } = this.#expected.get(stream.id!) ?? {}
    this.#expected.delete(stream.id!)
    if (clientStream?.destroyed) return stream.close(http2.constants.NGHTTP2_CANCEL)

    const { ':method': method = 'GET', ':scheme': scheme = 'https', ':path': path = '' } = fields
    const authority = String(fields[http2.constants.HTTP2_HEADER_AUTHORITY] ?? fields.host)
    const uri = `${scheme}://${authority}${fromByteString(path)}`
    const head = { method, uri, headers: withoutPseudoHeaders(raw) }
    const client = new Http2Response(stream, clientStream, this.#client.socket, () => {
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

    const isReset = (): boolean => stream.aborted || stream.destroyed || Boolean(stream.rstCode)
    const body = IncomingBody.of(hasEnded ? undefined : stream, head, client, () => (isReset() ? undefined : trailers))
    const outgoing = { method, target: path, headers: HttpHeaders.fromRaw(raw), body }
    const { exchange, abort } = openExchange(head, outgoing, client, this.#upstream)
    const leave = (resetCode: number | undefined, isUploaded: boolean): void => {
      // The client is done with both directions, but the end of its upload may not have gone on to the server yet.
      if (client.hasEnded && isUploaded && !resetCode) return body.stopPacing()
      abort({ resetCode })
      this.#connecting?.delete(body)
      this.#releaseWrite()
    }
    for (const event of ['close', 'aborted']) stream.once(event, () => leave(stream.rstCode, body.complete))
    if (clientStream) this.#onClientClose.set(clientStream, () => leave(clientStream.rstCode, !clientStream.aborted))
    this.#connecting?.add(body)
    pending.answer(exchange)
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
