import http2 from 'node:http2'
import type net from 'node:net'
import type { Duplex } from 'node:stream'
import { headersThatAre, HttpHeaders, sendable } from '../../http/headers.ts'
import type { GoAway, ResponseHead } from '../../http/messages.ts'
import { nextTurn, setImmediate, soon } from '../../support/clock.ts'
import { CassetteError, codeOf, toError } from '../../support/errors.ts'
import { http2Fields, resetStream } from '../upstream/http2-upstream.ts'
import type { ClientSink } from '../open-exchange.ts'
import type { Http2Closing } from './http2-closing.ts'

const { NGHTTP2_INTERNAL_ERROR } = http2.constants
const FORBIDDEN_HEADERS = headersThatAre('forbiddenInHttp2')

/** A response may have been recorded over HTTP/1, with headers that HTTP/2 forbids. */
const fieldsOf = (headers: HttpHeaders): http2.OutgoingHttpHeaders =>
  http2Fields(sendable(headers).filter(([name]) => !FORBIDDEN_HEADERS.has(name.toLowerCase())))

const isFromConnecting = (error: Error): boolean =>
  /^(?:connect|getaddrinfo)$/.test(String(Reflect.get(error, 'syscall'))) ||
  'errors' in error ||
  /CERT|^ERR_(?:TLS|SSL)_/.test(codeOf(error) ?? '')

/** Writes one response to a stream of an HTTP/2 client. */
export class Http2Response implements ClientSink {
  isOver = false
  /** Whether the response was sent whole. */
  hasEnded = false
  readonly connected: () => void
  readonly #stream: http2.ServerHttp2Stream
  readonly #clientStream: http2.ClientHttp2Stream | undefined
  readonly #socket: net.Socket
  readonly #closing: Http2Closing
  /** What follows a GOAWAY waits until the client has that frame. */
  #behindGoAway: Promise<void> | undefined
  /** The head waits a moment, because without a body the head itself must end the stream. gRPC reports errors so. */
  #heldHead: ResponseHead | undefined
  #lastWrite: Promise<void> = Promise.resolve()
  #hasContinued = false

  constructor(
    stream: http2.ServerHttp2Stream,
    clientStream: http2.ClientHttp2Stream | undefined,
    socket: net.Socket,
    closing: Http2Closing,
    connected: () => void,
  ) {
    this.connected = connected
    this.#stream = stream
    this.#clientStream = clientStream
    this.#socket = socket
    this.#closing = closing
  }

  get #isOpen(): boolean {
    return !this.#stream.destroyed && !this.#stream.closed
  }

  /** Node refuses some heads that HTTP/1 allows, such as status 999. */
  #attempt(send: () => void): void {
    try {
      if (this.#isOpen) send()
    } catch (error) {
      this.#failStream(toError(error))
    }
  }

  #inOrder(action: () => Promise<void> | void): Promise<void> | undefined {
    return this.#behindGoAway ? (this.#behindGoAway = this.#behindGoAway.then(action)) : (action() ?? undefined)
  }

  goAway(frame: GoAway): boolean {
    const id = this.#stream.id!
    if (this.isOver) void this.#inOrder(() => this.#closing.goAwayWhenIdle(frame))
    else {
      this.connected()
      this.#behindGoAway = (this.#behindGoAway ?? Promise.resolve()).then(async () => {
        this.#sendHead(false)
        // Our session writes its frames in the next turn.
        await Promise.all([this.#lastWrite, nextTurn()])
        await this.#closing.goAwayDuring(id, frame)
      })
    }
    return true
  }

  inform({ status, headers }: ResponseHead): void {
    if (this.isOver || (status === 100 && this.#hasContinued)) return
    this.connected()
    this.#hasContinued ||= status === 100
    this.#attempt(() => this.#stream.additionalHeaders({ ':status': status, ...fieldsOf(headers) }))
  }

  start(head: ResponseHead): void {
    this.connected()
    void this.#inOrder(() => {
      this.#heldHead = head
    })
    soon(() => void this.#inOrder(() => this.#sendHead(false)))
  }

  #sendHead(endStream: boolean): void {
    const head = this.#heldHead
    this.#heldHead = undefined
    const options = { endStream, waitForTrailers: !endStream, sendDate: false }
    if (head) this.#attempt(() => this.#stream.respond({ ':status': head.status, ...fieldsOf(head.headers) }, options))
  }

  /** Always makes the sender wait. Node would put queued writes into one frame, and their boundaries would be lost. */
  write(chunk: Buffer): Promise<void> | undefined {
    if (this.isOver) return undefined
    return this.#inOrder(() => {
      this.#sendHead(false)
      if (!this.#isOpen || this.#stream.writableEnded) return undefined
      return (this.#lastWrite = new Promise((resolve) => this.#stream.write(chunk, () => resolve())))
    })
  }

  end(trailers?: HttpHeaders): void {
    if (this.isOver) return
    this.isOver = this.hasEnded = true
    void this.#inOrder(() => this.#sendEnd(trailers))
  }

  #sendEnd(trailers: HttpHeaders | undefined): void {
    this.#sendHead(!trailers)
    if (!this.#isOpen || this.#stream.writableEnded) return
    this.#stream.once('wantTrailers', () =>
      this.#attempt(() => this.#stream.sendTrailers(fieldsOf(trailers ?? new HttpHeaders()))),
    )
    this.#stream.end()
  }

  /** Runs `last` after what was written has reached the client. */
  #afterLastWrite(last: () => void): void {
    // After a whole response, the stream is open only while the client is still sending.
    if (this.isOver && !(this.hasEnded && this.#isOpen)) return
    this.isOver = true
    void this.#inOrder(() => {
      this.#sendHead(false)
      void this.#lastWrite.then(() => setImmediate(() => setImmediate(last)))
    })
  }

  #failStream(error: Error): void {
    if (this.#clientStream) this.#clientStream.destroy(error)
    else this.#stream.close(NGHTTP2_INTERNAL_ERROR)
  }

  fail(error: Error): void {
    this.#afterLastWrite(() => {
      const resetCode: unknown = Reflect.get(error, 'rstCode')
      if (typeof resetCode === 'number') return resetStream(this.#stream, resetCode)
      if (error instanceof CassetteError || !('syscall' in error || isFromConnecting(error)))
        return this.#failStream(error)
      if (isFromConnecting(error)) {
        const message = `The pending stream has been canceled (caused by: ${error.message})`
        this.#failStream(Object.assign(new Error(message, { cause: error }), { code: 'ERR_HTTP2_STREAM_CANCEL' }))
      }
      this.#socket.destroy(error)
    })
  }

  hangUp(): void {
    this.#afterLastWrite(() => this.#closing.hangUp())
  }

  upgrade(_head: ResponseHead, peer: Duplex): void {
    peer.destroy()
    this.fail(new Error('HTTP/2 cannot switch protocols.'))
  }
}
