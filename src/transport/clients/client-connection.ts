// Serves clients that open their own sockets, such as undici and HTTP/2 clients. The first use shows the protocol.
import type net from 'node:net'
import type tls from 'node:tls'
import type { Answerer, Protocol } from '../../http/exchange.ts'
import { setTimeout } from '../../support/clock.ts'
import { codeOf } from '../../support/errors.ts'
import type { Attempt } from './connect.ts'
import { Http1Connection } from '../wire/http1-connection.ts'
import { Http2Connection } from '../wire/http2-connection.ts'
import { originFor } from '../../http/url.ts'
import { nativeRuntime } from '../native/runtime.ts'
import { askingMockFirst, noteContext } from '../neighbours/ask-mock-first.ts'
import { isSocketMockOn } from '../neighbours/socket-mocks.ts'
import { beginUnannounced } from '../open-exchange.ts'
import { stopIdleTimer } from '../internals/undici.ts'
import { dialWith, Route, type Dial } from '../upstream/routes.ts'
import { VirtualSocket, type ClientEnd, type Peer } from '../wire/virtual-socket.ts'

/** Connections outlive an eject, because a connection that was busy then may be reused under the next cassette. */
const connections = new WeakMap<object, ClientConnection>()
const open = new Set<ClientConnection>()

export const connectionOf = (socket: object | undefined): ClientConnection | undefined =>
  socket && connections.get(socket)

/** Makes pools open real connections again, and lets go of what the cassettes have answered. */
export function retireConnections(): void {
  for (const connection of open) connection.retire()
}

/** A server that cannot be reached must not hold up the requests that stubs answer. */
const LONGEST_WAIT_FOR_SETTINGS_MS = 1000
const HTTP2_PREFACE = 'PRI * HTTP/2'

/** The far end of a client's socket. It speaks HTTP/1 or HTTP/2 to the client, and has a route to the real server. */
export class ClientConnection implements Peer {
  readonly route: Route
  readonly #client: ClientEnd
  readonly #origin: string
  readonly #answerer: Answerer
  #isPooled = false
  #http1: Http1Connection | undefined
  #http2: Http2Connection | undefined

  constructor(client: ClientEnd, origin: string, dial: Dial, answerer: Answerer) {
    this.#answerer = answerer
    this.#client = client
    this.#origin = origin
    this.route = new Route(dial)
    this.route.onHttp1Close = () => this.#http1?.retire()
    this.route.onIdleGoAway = (frame) => this.#http2?.closing.goAwayWhenIdle(frame)
    this.route.onHttp2Close = () => this.#http2?.closing.hangUpWhenIdle()
    connections.set(client.socket, this)
    open.add(this)
  }

  get http1(): Http1Connection {
    return (this.#http1 ??= new Http1Connection(this.#client, (method) =>
      askingMockFirst({
        method,
        origin: this.#origin,
        upstream: this.route.http1,
        pending: noteContext(beginUnannounced()),
      }),
    ))
  }

  get http2(): Http2Connection {
    return (this.#http2 ??= new Http2Connection(this.#client, this.route.http2, { streamLimit: this.#streamLimit() }))
  }

  /** Asks the real server for its limit on concurrent streams. Returns undefined if the server may not be asked. */
  #streamLimit(): Promise<number | undefined> | undefined {
    const known = this.#answerer.protocolFor(this.#origin)
    if (typeof known === 'string') return undefined
    return known ? known.then((protocol) => (protocol ? undefined : this.#askForLimit())) : this.#askForLimit()
  }

  #askForLimit(): Promise<number | undefined> {
    const tooLate = new Promise<undefined>((resolve) =>
      setTimeout(() => resolve(undefined), LONGEST_WAIT_FOR_SETTINGS_MS).unref(),
    )
    return Promise.race([this.route.streamLimit(), tooLate])
  }

  retireAtEject(): void {
    this.#isPooled = true
  }

  /** Called when the client starts TLS on this connection. The eject then retires the TLS connection instead. */
  keepAtEject(): void {
    this.#isPooled = false
  }

  /** An HTTP/2 session that no pool has claimed is the user's to close, so it stays and forwards. */
  retire(): void {
    this.route.forgetLastAnswer()
    if (this.#isPooled) (this.#http2 ?? this.http1).retire()
  }

  get #peer(): Peer | undefined {
    return this.#http1 ?? this.#http2
  }

  write(chunk: Buffer, done: () => void): void {
    const peer =
      this.#peer ?? (chunk.toString('latin1', 0, HTTP2_PREFACE.length) === HTTP2_PREFACE ? this.http2 : this.http1)
    peer.write(chunk, done)
  }

  read(): void {
    this.#peer?.read()
  }

  end(): void {
    if (this.#peer) this.#peer.end()
    else this.#client.deliver(null)
  }

  close(): void {
    open.delete(this)
    stopIdleTimer(this.#client.socket)
    this.#http1?.takeLastWrites()
    this.#peer?.close()
    this.route.close()
  }
}

/** The virtual socket of a `ClientConnection`. */
class ConnectionSocket extends VirtualSocket {
  /** Hides one error code from undici, which asserts that it never comes on an open socket, as all failures do here. */
  override emit(event: string, ...args: unknown[]): boolean {
    const error = args[0] as { code?: string | undefined }
    const wouldCrashUndici =
      event === 'error' && this.alpnProtocol !== 'h2' && codeOf(error) === 'ERR_TLS_CERT_ALTNAME_INVALID'
    if (!wouldCrashUndici) return super.emit(event, ...args)
    error.code = undefined
    try {
      return super.emit(event, ...args)
    } finally {
      error.code = 'ERR_TLS_CERT_ALTNAME_INVALID'
    }
  }
}

/** Tells the client the protocol that the real server would choose, because some clients remember it. */
async function negotiate(route: Route, origin: string, offered: Protocol[], answerer: Answerer): Promise<Protocol> {
  // A socket mock takes the client's first choice, and sees only HTTP/1. On Bun and Deno we too see only HTTP/1.
  const isHttp1 = nativeRuntime !== undefined || (isSocketMockOn() && offered[0] === 'http/1.1')
  const answer = isHttp1 ? 'http/1.1' : answerer.protocolFor(origin)
  const known = typeof answer === 'object' ? await answer : answer
  if (known) return known
  // A failure shows again when the request is forwarded, where it can be recorded.
  const socket = await route.connectAhead(offered).catch(() => undefined)
  return (socket as tls.TLSSocket | undefined)?.alpnProtocol === 'h2' ? 'h2' : 'http/1.1'
}

/** Returns a virtual socket in place of the connection that a client is opening. */
export function openConnection(
  { options, isSecure, connect }: Attempt,
  answerer: Answerer,
  ownDial?: Dial,
): net.Socket {
  const below = connectionOf(options.socket)
  const { host = 'localhost', port } =
    options.socket instanceof VirtualSocket && !options.port ? options.socket.endpoint : options
  const origin = originFor(isSecure, host, Number(port))
  const socket = new ConnectionSocket({
    host,
    port: options.path ? undefined : Number(port),
    servername: isSecure ? (options.servername ?? '') : undefined,
    rejectUnauthorized: options.rejectUnauthorized,
  })

  const dialOver = (inner?: net.Socket): Dial =>
    dialWith((protocols) =>
      connect({ ...options, ...(isSecure && { ALPNProtocols: protocols }), ...(inner && { socket: inner }) }),
    )
  const dial: Dial = below
    ? async (opened, protocols) => dialOver(await below.route.dial(opened, ['http/1.1']))(opened, protocols)
    : (ownDial ?? dialOver())
  if (below) {
    below.keepAtEject()
    socket.once('close', () => options.socket!.destroy())
  }
  const connection = (socket.peer = new ClientConnection(socket, origin, dial, answerer))
  if (options.timeout) socket.setTimeout(options.timeout)
  if (!isSecure) return socket.startConnecting()

  const { ALPNProtocols: given } = options
  const offered = (Array.isArray(given) ? given : []).filter(
    (name): name is Protocol => name === 'h2' || name === 'http/1.1',
  )
  if (offered.length < 2) {
    socket.alpnProtocol = offered[0] ?? false
    return socket.startConnecting()
  }
  return socket.startConnecting(
    negotiate(connection.route, origin, offered, answerer).then((protocol) => {
      socket.alpnProtocol = protocol
      if (protocol === 'http/1.1') connection.retireAtEject()
    }),
  )
}
