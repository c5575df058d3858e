// The server's side of one HTTP/2 connection of a client. Each stream on it becomes an exchange.
import http2 from 'node:http2'
import { Duplex } from 'node:stream'
import { fromByteString } from '../../http/bytes.ts'
import type { PendingRequest } from '../../http/exchange.ts'
import { HttpHeaders } from '../../http/headers.ts'
import { setImmediate, soon } from '../../support/clock.ts'
import { once } from '../../support/lazy.ts'
import { Http2Response } from './http2-response.ts'
import { withoutPseudoHeaders } from '../upstream/http2-upstream.ts'
import { IncomingBody } from '../incoming-body.ts'
import { openExchange, PASS_THROUGH, type Upstream } from '../open-exchange.ts'
import type { ClientEnd, Peer } from './virtual-socket.ts'

type StreamListener = (
  stream: http2.ServerHttp2Stream,
  headers: http2.IncomingHttpHeaders,
  flags: number,
  raw: string[],
) => void

let onNextSession: ((session: http2.ServerHttp2Session) => void) | undefined

// The limits that count are those of the real server.
const server = once(() =>
  http2
    .createServer({ maxSessionMemory: 1024, maxHeaderListPairs: 2 ** 16, maxSendHeaderBlockLength: 2 ** 24 })
    .on('session', (session) => onNextSession!(session.on('error', () => {})))
    .on('sessionError', () => {}),
)

/** Runs an HTTP/2 server session, in memory, for one connection of a client. */
export class Http2Connection implements Peer {
  readonly #client: ClientEnd
  readonly #upstream: Upstream
  readonly #serverEnd: Duplex
  readonly #aborts = new WeakMap<object, () => void>()
  readonly #expected = new Map<number, { pending: PendingRequest; clientStream: http2.ClientHttp2Stream }>()

  /** A client that is not offered WebSocket over HTTP/2 opens its socket over HTTP/1.1, where it can be recorded. */
  constructor(client: ClientEnd, upstream: Upstream, { offersWebSocket = false } = {}) {
    this.#client = client
    this.#upstream = upstream
    // HTTP/2 has flow control of its own. Bytes pass in a later microtask, as a session cannot be re-entered.
    this.#serverEnd = new Duplex({
      read() {},
      write(chunk: Buffer, _encoding, done) {
        soon(() => {
          client.deliver(chunk)
          // Node emits 'response' a tick after the head, and data that came sooner would overtake it.
          setImmediate(done)
        })
      },
      destroy(_error, done) {
        soon(() => client.deliver(null))
        done(null)
      },
    })
    const accept: StreamListener = (...args) => this.#accept(...args)
    onNextSession = (session) => {
      session.on('stream', accept as (stream: unknown) => void)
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
      // The client is done now. The server would only learn so from a frame that is still on its way.
      this.#aborts.get(clientStream)?.()
    })
  }

  #accept(stream: http2.ServerHttp2Stream, fields: http2.IncomingHttpHeaders, flags: number, raw: string[]): void {
    stream.on('error', () => {})
    const { pending = PASS_THROUGH, clientStream } = this.#expected.get(stream.id!) ?? {}
    this.#expected.delete(stream.id!)
    if (clientStream?.destroyed) return stream.close(http2.constants.NGHTTP2_CANCEL)

    const { ':method': method = 'GET', ':scheme': scheme = 'https', ':path': path = '' } = fields
    const uri = `${scheme}://${fields[':authority'] ?? fields.host}${fromByteString(path)}`
    const head = { method, uri, headers: withoutPseudoHeaders(raw) }
    const client = new Http2Response(stream, clientStream, this.#client.socket)
    const hasEnded = (flags & http2.constants.NGHTTP2_FLAG_END_STREAM) !== 0
    if (hasEnded) stream.resume()
    let trailers = new HttpHeaders()
    stream.on(
      'trailers',
      (_fields, _flags, rawTrailers: string[] = []) => (trailers = HttpHeaders.fromRaw(rawTrailers)),
    )

    const outgoing = {
      method,
      target: path,
      headers: HttpHeaders.fromRaw(raw),
      body: new IncomingBody(hasEnded ? undefined : stream, head, client),
      trailers: () => trailers,
    }
    const { exchange, abort } = openExchange(head, outgoing, client, this.#upstream)
    stream.once('close', abort).once('aborted', abort)
    if (clientStream) this.#aborts.set(clientStream, abort)
    pending.answer(exchange)
  }

  write(chunk: Buffer, done: () => void): void {
    const copy = Buffer.from(chunk)
    soon(() => {
      if (!this.#serverEnd.destroyed) this.#serverEnd.push(copy)
      done()
    })
  }

  read(): void {}

  end(): void {
    soon(() => this.#serverEnd.destroy())
  }

  close(): void {
    this.end()
  }
}
