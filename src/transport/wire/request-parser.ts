// Bytes to requests, by way of a node:http server that never listens. Its own responses are thrown away.
import http from 'node:http'
import { Duplex } from 'node:stream'
import { soon } from '../../support/clock.ts'
import { once } from '../../support/lazy.ts'

export interface ParsedRequest {
  method: string
  /** As in the request line: a path, or a whole URL for a proxy. */
  target: string
  message: http.IncomingMessage
  /** Lets the parser forget the request. */
  release(): void
}

const KNOWN_METHODS = new Set(http.METHODS.filter((method) => method !== 'CONNECT'))

const server = once(() => {
  const created = http.createServer({
    // The limits that count are those of the real server.
    insecureHTTPParser: true,
    maxHeaderSize: 2 ** 24,
    requireHostHeader: false,
    keepAliveTimeout: 0,
  })
  created.maxHeadersCount = 0
  const take = (message: http.IncomingMessage, response: http.ServerResponse): void =>
    (message.socket as unknown as RequestParser).accept(message, response)
  return created
    .on('request', take)
    .on('checkContinue', take)
    .on('checkExpectation', take)
    .on('clientError', (error, socket) => socket.emit('malformed', error))
})

/** A stream that takes the bytes of one connection, and reports each request in them. */
export class RequestParser extends Duplex {
  readonly #onRequest: (request: ParsedRequest) => void
  #resume: (() => void) | undefined
  #unknownMethod: string | undefined
  #replacedLine: { method: string; target: string } | undefined

  constructor(onRequest: (request: ParsedRequest) => void) {
    super()
    this.#onRequest = onRequest
    server().emit('connection', this)
  }

  /** Node's parser takes only the methods that it knows, and stops at CONNECT. It gets to see those as a POST. */
  expectMethod(method: string): void {
    if (!KNOWN_METHODS.has(method)) this.#unknownMethod = method
  }

  #withKnownMethod(bytes: Buffer): Buffer {
    const method = this.#unknownMethod
    if (method === undefined || bytes.toString('latin1', 0, method.length + 1) !== `${method} `) return bytes
    const endOfTarget = bytes.indexOf(' ', method.length + 1)
    this.#unknownMethod = undefined
    this.#replacedLine = { method, target: bytes.toString('latin1', method.length + 1, endOfTarget) }
    return Buffer.concat([Buffer.from('POST /'), bytes.subarray(endOfTarget)])
  }

  /** Parses in a later microtask: an answer that came during the client's own write would crash it. */
  feed(bytes: Buffer, done: () => void): void {
    // The client may use its buffer again once the write is done.
    const copy = Buffer.from(this.#withKnownMethod(bytes))
    soon(() => {
      if (this.destroyed || this.push(copy)) done()
      else this.#resume = done
    })
  }

  accept(message: http.IncomingMessage, response: http.ServerResponse): void {
    const { method, target } = this.#replacedLine ?? { method: message.method!, target: message.url! }
    this.#replacedLine = undefined
    response.sendDate = false
    // Ending the response would make the server discard the rest of the body.
    const release = (): void => {
      if (message.complete) response.end()
      else message.once('end', () => response.end())
    }
    this.#onRequest({ method, target, message, release })
  }

  override _read(): void {
    const resume = this.#resume
    this.#resume = undefined
    resume?.()
  }

  override _write(_chunk: Buffer, _encoding: string, done: () => void): void {
    done()
  }
}
