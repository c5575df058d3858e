// Puts a response on the wire as it was. http.ServerResponse would add headers and change the status line.
import type { Duplex } from 'node:stream'
import type { ResponseSink } from '../../http/exchange.ts'
import { headerLines, listsToken, safeFieldValue, sendable, type HttpHeaders } from '../../http/headers.ts'
import { declaredLength, hasBody, type RequestHead, type ResponseHead } from '../../http/messages.ts'

/** The connection that a response goes out on. */
export interface Wire {
  /** Reports that the server was reached, so the request may count as sent. */
  reachServer(): void
  send(bytes: Buffer): Promise<void> | undefined
  /** The response is whole. The connection closes at once, or when the request is whole too, or not at all. */
  finish(closes: 'now' | 'afterRequest' | false): void
  /** Breaks the connection with `error`, or closes it. */
  cut(error?: Error): void
  /** Does what `cut` does after the response has ended, if the client still holds the connection. */
  cutLate(error?: Error): void
  switchTo(peer: Duplex): void
}

/** Replaces what a server sent beyond its response. A client's parser fails on this as it did on the original bytes. */
const NOT_HTTP = Buffer.from('?')

const CRLF = Buffer.from('\r\n')

export const framedChunk = (chunk: Buffer): Buffer =>
  Buffer.concat([Buffer.from(`${chunk.length.toString(16)}\r\n`), chunk, CRLF])

export function headBytes({ status, statusText, headers, httpVersion }: ResponseHead, added = ''): Buffer {
  const version = httpVersion === '1.0' ? '1.0' : '1.1'
  return Buffer.from(
    `HTTP/${version} ${status} ${safeFieldValue(statusText)}\r\n${headerLines(sendable(headers))}${added}\r\n`,
    'latin1',
  )
}

/** Writes one response to an HTTP/1 client, with the framing that its headers ask for. */
export class Http1Response implements ResponseSink {
  isOver = false
  readonly #wire: Wire
  readonly #request: RequestHead
  #framing: 'none' | 'length' | 'chunked' | 'close' = 'none'
  #closes = false
  #hasContinued = false
  #hasEnded = false

  constructor(wire: Wire, request: RequestHead) {
    this.#wire = wire
    this.#request = request
  }

  connected(): void {
    this.#wire.reachServer()
  }

  inform(head: ResponseHead): void {
    if (this.isOver || (head.status === 100 && this.#hasContinued)) return
    if (head.status === 100) this.#hasContinued = true
    void this.#wire.send(headBytes(head))
  }

  start(head: ResponseHead): void {
    this.connected()
    if (this.isOver) return
    const { headers, httpVersion } = head
    const hasLength = declaredLength(headers) !== undefined
    // HTTP/2 frames a body without any header, and may end it with trailers.
    const needsChunking = httpVersion === '2.0' && !hasLength && !headers.has('transfer-encoding')
    if (!hasBody(this.#request.method, head.status)) this.#framing = 'none'
    else if (needsChunking || /chunked\s*$/i.test(headers.get('transfer-encoding') ?? '')) this.#framing = 'chunked'
    else this.#framing = hasLength ? 'length' : 'close'
    this.#closes =
      listsToken(headers, 'connection', 'close') ||
      listsToken(this.#request.headers, 'connection', 'close') ||
      (httpVersion === '1.0' && !listsToken(headers, 'connection', 'keep-alive'))
    void this.#wire.send(
      headBytes(head, needsChunking && this.#framing === 'chunked' ? 'transfer-encoding: chunked\r\n' : ''),
    )
  }

  write(chunk: Buffer): Promise<void> | undefined {
    if (this.isOver || this.#framing === 'none' || chunk.length === 0) return undefined
    // Both ways copy the chunk, because a client may change the buffer that it gets, and the cassette still needs it.
    return this.#wire.send(this.#framing === 'chunked' ? framedChunk(chunk) : Buffer.from(chunk))
  }

  #markOver(): boolean {
    const wasOver = this.isOver
    this.isOver = true
    return !wasOver
  }

  end(trailers?: HttpHeaders, isOverrun = false): void {
    if (!this.#markOver()) return
    this.#hasEnded = true
    if (this.#framing === 'chunked')
      void this.#wire.send(Buffer.from(`0\r\n${trailers ? headerLines(sendable(trailers)) : ''}\r\n`, 'latin1'))
    if (isOverrun) void this.#wire.send(NOT_HTTP)
    this.#wire.finish(this.#framing === 'close' || isOverrun ? 'now' : this.#closes && 'afterRequest')
  }

  fail(error?: Error): void {
    if (this.#markOver()) this.#wire.cut(error)
    else if (this.#hasEnded) this.#wire.cutLate(error)
  }

  hangUp(): void {
    this.fail()
  }

  upgrade(head: ResponseHead, peer: Duplex): void {
    if (!this.#markOver()) return void peer.destroy()
    this.connected()
    void this.#wire.send(headBytes(head))
    this.#wire.switchTo(peer)
  }
}
