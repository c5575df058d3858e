// Ways to reach the real server for a client whose connection is virtual.
import type net from 'node:net'
import { DISCARDING_SINK, type Protocol } from '../../http/exchange.ts'
import { HANG_UP, reviveFailure } from '../../http/failures.ts'
import type { GoAway } from '../../http/messages.ts'
import { once } from '../../support/lazy.ts'
import { sessionOn } from '../internals/http2.ts'
import { pastSocketMocks } from '../neighbours/socket-mocks.ts'
import type { Outgoing, Upstream } from '../open-exchange.ts'
import { asUpstream } from '../patches.ts'
import { forwardHttp1, ServerConnection } from './http1-upstream.ts'
import { forwardHttp2, ServerSession } from './http2-upstream.ts'
import { withLastWords } from './last-words.ts'

/** Opens a real connection. `opened` gets each socket as it is made, so that it can be given up half way. */
export type Dial = (opened: (socket: net.Socket) => void, protocols: Protocol[]) => Promise<net.Socket>

export const dialWith =
  (connect: (protocols: Protocol[]) => net.Socket): Dial =>
  (opened, protocols) =>
    new Promise((resolve, reject) => {
      const socket = asUpstream(() => connect(protocols))
      opened(socket)
      socket.on('error', reject).once('encrypted' in socket ? 'secureConnect' : 'connect', () => resolve(socket))
    })

/** Asks the proxy behind `dial` for the tunnel that the client asked us for. */
export const throughTunnel =
  (dial: Dial, connect: Outgoing): Dial =>
  async (opened) => {
    const proxy = new ServerConnection(await dial(opened, ['http/1.1']))
    return await new Promise((resolve, reject) => {
      proxy.send(connect, {
        ...DISCARDING_SINK,
        fail: reject,
        hangUp: () => reject(reviveFailure(HANG_UP)),
        upgrade({ status }, socket) {
          if (status === 200) return resolve(socket as net.Socket)
          socket.destroy()
          // The error has the code and wording of undici's ProxyAgent, because callers test for them.
          const error = new Error(`Proxy response (${status}) !== 200 when HTTP Tunneling`)
          reject(Object.assign(error, { name: 'AbortError', code: 'UND_ERR_ABORTED' }))
        },
      })
    })
  }

/** One real connection, opened when first needed and then kept alive. While idle it does not hold the process. */
export class Route {
  dial: Dial
  /** Runs when the real HTTP/1 connection has closed. */
  onHttp1Close: (() => void) | undefined
  /** Runs when the real HTTP/2 connection has closed. */
  onHttp2Close: (() => void) | undefined
  /** Gets a GOAWAY that belongs to no exchange. */
  onIdleGoAway: ((frame: GoAway) => void) | undefined
  readonly #sockets = new Set<net.Socket>()
  #ahead: Promise<net.Socket> | undefined
  #server: Promise<ServerConnection> | undefined
  #session: Promise<ServerSession> | undefined
  /** The number of requests that need the connection, even if the client has closed its own. */
  #holds = 0
  #isOpen = false
  #isClosed = false

  constructor(dial: Dial) {
    this.dial = dial
  }

  async #connect(protocols: Protocol[]): Promise<net.Socket> {
    const earlier = this.#ahead
    this.#ahead = undefined
    const ahead = await earlier
    if (ahead?.writable && !ahead.readableEnded) return ahead.ref()
    const opened = (socket: net.Socket): void => {
      if (this.#isClosed && this.#holds === 0) return void socket.destroy()
      this.#sockets.add(socket)
      socket.once('close', () => this.#sockets.delete(socket))
    }
    return await pastSocketMocks((done) => this.dial(opened, protocols).finally(done))
  }

  /** Connects now, to learn what the server speaks. The first forwarded request gets the connection, or the failure. */
  connectAhead(protocols: Protocol[]): Promise<net.Socket> {
    return (this.#ahead = this.#connect(protocols).then((socket) => socket.on('error', () => {}).unref()))
  }

  async #openHttp1(): Promise<ServerConnection> {
    try {
      const server = new ServerConnection(await this.#connect(['http/1.1']))
      this.#isOpen = true
      server.onClose = () => {
        this.#isOpen = false
        this.#server = undefined
        this.onHttp1Close?.()
      }
      return server
    } catch (error) {
      this.#server = undefined
      throw error
    }
  }

  #hold(): () => void {
    this.#countHolds(1)
    return once(() => this.#countHolds(-1))
  }

  #countHolds(change: number): void {
    this.#holds += change
    if (this.#isClosed) return this.close()
    for (const socket of this.#sockets) socket[this.#holds > 0 ? 'ref' : 'unref']()
  }

  #withLastWords(upstream: Upstream): Upstream {
    return withLastWords(upstream, { isOpen: () => this.#isOpen, hold: () => this.#hold() })
  }

  readonly http1 = this.#withLastWords((outgoing, sink) =>
    forwardHttp1((this.#server ??= this.#openHttp1()), outgoing, sink),
  )

  async #openSession(): Promise<ServerSession> {
    const server = new ServerSession(sessionOn(await this.#connect(['h2'])), (frame) => this.onIdleGoAway?.(frame))
    await server.settingsReceived()
    this.#isOpen = true
    server.session.once('close', () => {
      this.#isOpen = false
      // After a GOAWAY the session stays, and refuses the requests that the client sent before it had heard.
      if (!server.isGoingAway) this.#session = undefined
      this.onHttp2Close?.()
    })
    return server
  }

  /** Connects now, to learn how many streams the server takes at a time. A failure waits for the first request. */
  async streamLimit(): Promise<number | undefined> {
    const server = await (this.#session ??= this.#openSession()).catch(() => undefined)
    this.#countHolds(0)
    return server?.session.remoteSettings.maxConcurrentStreams
  }

  readonly http2 = this.#withLastWords((outgoing, sink) => {
    const session = (this.#session ??= this.#openSession())
    session.catch(() => this.#session === session && (this.#session = undefined))
    return forwardHttp2(session, outgoing, sink, this.#hold())
  })

  forgetLastAnswer(): void {
    this.#session?.then(
      (server) => server.forgetLastAnswer(),
      () => {},
    )
  }

  /** Closes the real sockets, after any upload that is still on its way to the server. */
  close(): void {
    this.#isClosed = true
    if (this.#holds === 0) for (const socket of this.#sockets) socket.destroy()
  }
}
