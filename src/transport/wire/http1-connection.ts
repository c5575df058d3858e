// The server's side of one HTTP/1 connection of a client. Each request on it becomes an exchange.
import type { Duplex } from 'node:stream'
import type { PendingRequest } from '../../http/exchange.ts'
import { HttpHeaders } from '../../http/headers.ts'
import { fromByteString } from '../../http/bytes.ts'
import { announcesBody } from '../../http/messages.ts'
import { setImmediate } from '../../support/clock.ts'
import { Http1Response, type Wire } from './http1-response.ts'
import { IncomingBody } from '../incoming-body.ts'
import { openExchange, type Upstream } from '../open-exchange.ts'
import { RequestParser, type ParsedRequest } from './request-parser.ts'
import { pipeTo, type ClientEnd, type Peer } from './virtual-socket.ts'

/** What is known of a request before its bytes come. */
export interface Expectation {
  method: string
  /** Such as `https://example.com:8443`. */
  origin: string
  upstream: Upstream
  pending: PendingRequest
}

function uriOf(method: string, target: string, origin: string): string {
  if (method === 'CONNECT') return `http://${target}`
  const text = fromByteString(target)
  return /^https?:\/\//i.test(text) ? text : `${origin}${text.startsWith('/') ? '' : '/'}${text}`
}

/** Reads the requests that a client writes on one HTTP/1 connection, and writes back their responses in order. */
export class Http1Connection implements Peer, Wire {
  readonly #client: ClientEnd
  #parser = this.#newParser()
  readonly #unannounced: (method: string) => Expectation
  readonly #expected: Expectation[] = []
  /** Pipelined requests wait here, as responses must go out in order. The first one is being answered. */
  readonly #queue: { begin(): void; abort(): void; release(): void }[] = []
  #tunnel: Peer | undefined
  #backlog: { promise: Promise<void>; resolve(): void } | undefined
  #isRetiring = false
  #isClosing = false

  /** `unannounced` stands in for `expect` when a request comes without it. */
  constructor(client: ClientEnd, unannounced: (method: string) => Expectation) {
    this.#client = client
    this.#unannounced = unannounced
  }

  #newParser(): RequestParser {
    return new RequestParser((request) => this.#accept(request)).on('malformed', (error: Error) => {
      if (this.#queue.length === 0 && this.#expected.length > 0) this.cut(error)
    })
  }

  /** Answers the CONNECT that is waiting. What follows is a new conversation. */
  grantTunnel(): void {
    this.#queue.length = 0
    this.#parser.destroy()
    this.#parser = this.#newParser()
    void this.send(Buffer.from('HTTP/1.1 200 Connection Established\r\n\r\n'))
  }

  get isClosing(): boolean {
    return this.#isClosing
  }

  expect(expectation: Expectation): void {
    this.#expected.push(expectation)
    this.#parser.expectMethod(expectation.method)
  }

  /** Closes the connection as soon as nothing is using it. */
  retire(): void {
    this.#isRetiring = true
    const { socket } = this.#client
    if (this.#tunnel || this.#queue.length + this.#expected.length > 0 || socket.connecting || this.#isClosing) return
    // The client may not have read all of the last response yet.
    if (socket.readableLength > 0) this.#client.deliver(null)
    else socket.destroy()
  }

  #accept(request: ParsedRequest): void {
    const { method, target, message } = request
    const { origin, upstream, pending } = this.#expected.shift() ?? this.#unannounced(method)
    const headers = HttpHeaders.fromRaw(message.rawHeaders)
    const head = { method, uri: uriOf(method, target, origin), headers }
    const client = new Http1Response(this, head)
    const body = new IncomingBody(announcesBody(headers) ? message : undefined, head, client)
    const outgoing = { method, target, headers, body, trailers: () => HttpHeaders.fromRaw(message.rawTrailers) }
    const { exchange, abort } = openExchange(head, outgoing, client, upstream)
    const turn = { begin: () => pending.answer(exchange), release: () => request.release(), abort }
    if (this.#queue.push(turn) === 1) turn.begin()
  }

  write(chunk: Buffer, done: () => void): void {
    if (this.#tunnel) this.#tunnel.write(chunk, done)
    else this.#parser.feed(chunk, done)
  }

  read(): void {
    this.#tunnel?.read()
    this.#backlog?.resolve()
    this.#backlog = undefined
  }

  end(): void {
    this.#tunnel?.end()
  }

  close(): void {
    this.#queue.splice(0)[0]?.abort()
    this.#tunnel?.close()
    this.#backlog?.resolve()
    this.#parser.destroy()
  }

  send(bytes: Buffer): Promise<void> | undefined {
    if (this.#client.deliver(bytes)) return undefined
    if (!this.#backlog) {
      let resolve!: () => void
      const promise = new Promise<void>((settle) => (resolve = settle))
      this.#backlog = { promise, resolve }
    }
    return this.#backlog.promise
  }

  finish(closes: boolean): void {
    this.#queue.shift()?.release()
    if (closes) this.cut()
    else if (this.#queue[0]) setImmediate(() => this.#queue[0]?.begin())
    else if (this.#isRetiring) setImmediate(() => this.retire())
  }

  /** A turn later, so that the client first sees what came before. */
  cut(error?: Error): void {
    this.#isClosing = true
    setImmediate(() => (error ? this.#client.socket.destroy(error) : this.#client.deliver(null)))
  }

  switchTo(peer: Duplex): void {
    this.#queue.length = 0
    this.#tunnel = pipeTo(this.#client, peer)
  }
}
