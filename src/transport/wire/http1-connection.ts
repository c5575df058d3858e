// The server's side of one HTTP/1 connection of a client. Each request on it becomes an exchange.
import { fromByteString } from '../../http/bytes.ts'
import type { PendingRequest } from '../../http/exchange.ts'
import { announcesBody } from '../../http/messages.ts'
import { setImmediate, soon } from '../../support/clock.ts'
import { IncomingBody } from '../incoming-body.ts'
import { requestOn, waitingWritesOf } from '../internals/sockets.ts'
import { openExchange, type Leaving, type Upstream } from '../open-exchange.ts'
import { Http1Response, type Wire } from './http1-response.ts'
import { Outbox } from './outbox.ts'
import { RequestReader, type WrittenHead } from './request-reader.ts'
import { closeAtOnce, pipeTo, writtenBytes, type ClientEnd, type Peer, type WriteDone } from './virtual-socket.ts'

/** What is known of a request before its bytes come. */
export interface Expectation {
  method: string
  /** An origin such as `https://example.com:8443`. */
  origin: string
  upstream: Upstream
  pending: PendingRequest
}

/** One request on the connection. */
interface Turn {
  body: IncomingBody
  /** Starts answering the request, and is then set to undefined. */
  begin: (() => void) | undefined
  abort: (leaving?: Leaving) => void
  isForwarded: boolean
  hasReachedServer: boolean
  /** The actions of this response that wait until the earlier responses have gone out. */
  deferred: (() => void)[] | undefined
}

export function uriOf(method: string, target: string, origin: string): string {
  if (method === 'CONNECT' && !target.startsWith('/')) return `http://${target}`
  const text = fromByteString(target)
  return /^https?:\/\//i.test(text) ? text : `${origin}${text.startsWith('/') ? '' : '/'}${text}`
}

/** Reads the requests that a client writes on one HTTP/1 connection, and writes back their responses in order. */
export class Http1Connection implements Peer {
  /** Runs when the client has closed the connection. */
  onClose: (() => void) | undefined
  readonly #client: ClientEnd
  readonly #outbox: Outbox
  readonly #reader: RequestReader
  readonly #unannounced: (method: string) => Expectation
  readonly #expected: Expectation[] = []
  /** The requests whose response is not over. There are several if the client pipelines. */
  readonly #queue: Turn[] = []
  /** The last request. Its body may still be arriving after its response. */
  #latest: Turn | undefined
  #tunnel: Peer | undefined
  #isRetiring = false
  /** Set once a response has said that it is the last on this connection. */
  #takesNoMore = false
  #isClosing = false
  #hasClientLeft = false

  /** `unannounced` supplies the expectation for a request that arrives without a call of `expect`. */
  constructor(client: ClientEnd, unannounced: (method: string) => Expectation) {
    this.#client = client
    this.#unannounced = unannounced
    this.#outbox = new Outbox(client)
    this.#reader = new RequestReader({
      onRequest: (head) => this.#accept(head),
      afterWrite: () => this.#beginNext(),
      onMalformed: (error) => this.#queue.length === 0 && this.#expected.length > 0 && this.#cut(error),
      hasReachedServer: () => !this.#latest?.body.complete || this.#latest.hasReachedServer,
    })
  }

  get isClosing(): boolean {
    return this.#isClosing
  }

  get #isUploading(): boolean {
    return this.#latest?.body.complete === false
  }

  /** Whether the client still uses the socket. node:http keeps it until the body is read. undici leaves bytes in it. */
  #isHeld(turn: Turn): boolean {
    const { socket } = this.#client
    const isReading = socket.readableLength > 0 || Boolean(requestOn(socket))
    return turn === this.#latest && !this.#isClosing && (this.#isUploading || isReading)
  }

  expect(expectation: Expectation): void {
    this.#expected.push(expectation)
    this.#reader.expectMethod(expectation.method)
  }

  /** Prepares for a new request, even if the client sent more or less of the last request than it announced. */
  startOver(): void {
    this.#reader.reset()
    this.#expected.length = 0
    this.#latest = undefined
  }

  /** Answers the CONNECT that is waiting. What follows is a new conversation. */
  grantTunnel(): void {
    this.#queue.length = 0
    this.#latest = undefined
    this.#reader.reset()
    void this.#outbox.send(Buffer.from('HTTP/1.1 200 Connection Established\r\n\r\n'))
  }

  /** Closes the connection as soon as nothing is using it. */
  retire(): void {
    this.#isRetiring = true
    const { socket } = this.#client
    const isInUse = this.#tunnel || this.#queue.length + this.#expected.length > 0 || this.#isUploading
    if (isInUse || socket.connecting || this.#isClosing) return
    // The client may not have read all of the last response yet.
    if (socket.readableLength > 0 || requestOn(socket)) this.#client.deliver(null)
    else closeAtOnce(socket)
  }

  #accept({ method, target, headers }: WrittenHead): IncomingBody {
    const { origin, upstream, pending } = this.#expected.shift() ?? this.#unannounced(method)
    const head = { method, uri: uriOf(method, target, origin), headers }
    const wire = this.#wireFor(() => turn)
    const client = new Http1Response(wire, head)
    const body = new IncomingBody(announcesBody(headers) ? this.#reader : undefined, head, client)
    const isHeld = (): boolean => this.#isHeld(turn)
    const forward: Upstream = (outgoing, sink) => {
      turn.isForwarded = true
      if (this.#queue.length > 1) setImmediate(() => this.#beginNext())
      return upstream(outgoing, sink)
    }
    const { exchange, abort } = openExchange(head, { method, target, headers, body, isHeld }, client, forward)
    const turn: Turn = {
      body,
      begin: () => pending.answer(this.#hasClientLeft ? { ...exchange, isAbandoned: true } : exchange),
      abort,
      isForwarded: false,
      hasReachedServer: false,
      deferred: this.#queue.length > 0 ? [] : undefined,
    }
    this.#queue.push((this.#latest = turn))
    return body
  }

  /** Starts the waiting requests, up to the first that is not forwarded, whose answer may close the connection. */
  #beginNext(): void {
    if (this.#takesNoMore && this.#queue.length > 0) return this.#cut()
    for (const turn of this.#isClosing ? [] : this.#queue) {
      const { begin } = turn
      turn.begin = undefined
      begin?.()
      if (!turn.isForwarded) return
    }
  }

  #wireFor(turnOf: () => Turn): Wire {
    const inTurn = (action: () => unknown): void => {
      const { deferred } = turnOf()
      if (deferred) deferred.push(action)
      else action()
    }
    return {
      reachServer: () => {
        turnOf().hasReachedServer = true
        this.#reader.release()
      },
      send: (bytes) => {
        if (!turnOf().deferred) return this.#outbox.send(bytes)
        // There is no back-pressure here, because the server may send this response before the response that is ahead.
        inTurn(() => this.#outbox.send(bytes))
        return undefined
      },
      finish: (closes) => inTurn(() => this.#finish(turnOf(), closes)),
      cut: (error) => inTurn(() => this.#cut(error)),
      cutLate: (error) => inTurn(() => this.#isHeld(turnOf()) && this.#cut(error)),
      switchTo: (peer) =>
        inTurn(() => {
          this.#queue.length = 0
          this.#tunnel = pipeTo(this.#client, peer)
          this.#outbox.flush()
        }),
    }
  }

  #finish(turn: Turn, closes: Parameters<Wire['finish']>[0]): void {
    this.#queue.shift()
    const next = this.#queue[0]
    this.#takesNoMore ||= closes !== false
    if (closes === 'now' || (closes && next)) return this.#cut()
    // A forwarded response is not closed here, because the real server's own close is passed on.
    if (closes && !turn.isForwarded) turn.body.onComplete(() => soon(() => this.#cut()))
    if (next) setImmediate(() => this.#catchUp(next))
    else turn.body.onComplete(() => this.#isRetiring && setImmediate(() => this.retire()))
    this.#outbox.flush()
  }

  #catchUp(turn: Turn): void {
    if (turn !== this.#queue[0]) return
    const { deferred = [] } = turn
    turn.deferred = undefined
    for (const action of deferred) action()
    this.#beginNext()
  }

  /** Breaks or closes the connection a turn later, so that the client first sees what came before. */
  #cut(error?: Error): void {
    if (this.#isClosing) return
    this.#isClosing = true
    for (const turn of this.#queue.splice(0)) if (turn.deferred) turn.abort({ isUnreached: true })
    if (error) this.#reader.pause()
    setImmediate(() => {
      if (error) return void this.#client.socket.destroy(error)
      this.#client.deliver(null)
      this.#latest = undefined
      this.#reader.resume()
    })
    this.#outbox.flush()
  }

  write(chunk: Buffer, done: WriteDone): void {
    if (this.#tunnel) this.#tunnel.write(chunk, done)
    else this.#reader.feed(chunk, done)
  }

  read(): void {
    this.#tunnel?.read()
    this.#outbox.catchUp()
  }

  end(): void {
    this.#tunnel?.end()
  }

  /** Call this before `close`. Live, the client's last writes would not have waited, and would be on their way. */
  takeLastWrites(): void {
    if (this.#tunnel || this.#isClosing) return
    this.#hasClientLeft = true
    const { socket } = this.#client
    this.#reader.parseLast(writtenBytes(socket.writableCorked ? [] : waitingWritesOf(socket)))
  }

  close(): void {
    this.#isClosing = true
    for (const [index, turn] of this.#queue.splice(0).entries()) turn.abort({ isUnreached: index > 0 })
    if (this.#isUploading) this.#latest!.abort()
    this.#tunnel?.close()
    this.#outbox.catchUp()
    this.#reader.close()
    this.onClose?.()
  }
}
