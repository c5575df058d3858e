// Ways to reach the real server for a client whose connection is virtual.
import type http2 from 'node:http2'
import type net from 'node:net'
import { DISCARDING_SINK, type Protocol } from '../../http/exchange.ts'
import { HANG_UP, reviveFailure } from '../../http/failures.ts'
import { pastSocketMocks } from '../neighbours/socket-mocks.ts'
import type { Outgoing, Upstream } from '../open-exchange.ts'
import { asUpstream } from '../patches.ts'
import { forwardHttp1, ServerConnection } from './http1-upstream.ts'
import { forwardHttp2, openSession } from './http2-upstream.ts'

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
  readonly #sockets = new Set<net.Socket>()
  #ahead: Promise<net.Socket> | undefined
  #server: Promise<ServerConnection> | undefined
  #session: Promise<http2.ClientHttp2Session> | undefined
  #openStreams = 0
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
      if (this.#isClosed) return void socket.destroy()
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
      server.onClose = () => {
        this.#server = undefined
        this.onHttp1Close?.()
      }
      return server
    } catch (error) {
      this.#server = undefined
      throw error
    }
  }

  readonly http1: Upstream = (outgoing, sink) => forwardHttp1((this.#server ??= this.#openHttp1()), outgoing, sink)

  #countStreams(change: number): void {
    this.#openStreams += change
    if (this.#isClosed) return this.close()
    for (const socket of this.#sockets) socket[this.#openStreams > 0 ? 'ref' : 'unref']()
  }

  #openSession(): Promise<http2.ClientHttp2Session> {
    const opening = this.#connect(['h2']).then(openSession)
    const forget = (): unknown => this.#session === opening && (this.#session = undefined)
    opening.then(
      (session) => session.once('goaway', forget).once('close', forget),
      () => {},
    )
    return opening
  }

  /** Connects now, to learn how many streams the server takes at a time. A failure waits for the first request. */
  async streamLimit(): Promise<number | undefined> {
    const session = await (this.#session ??= this.#openSession()).catch(() => undefined)
    this.#countStreams(0)
    return session?.remoteSettings.maxConcurrentStreams
  }

  readonly http2: Upstream = (outgoing, sink) => {
    const session = (this.#session ??= this.#openSession())
    session.catch(() => this.#session === session && (this.#session = undefined))
    this.#countStreams(1)
    return forwardHttp2(session, outgoing, sink, () => this.#countStreams(-1))
  }

  /** Closes the real sockets, after any HTTP/2 upload that is still on its way to the server. */
  close(): void {
    this.#isClosed = true
    if (this.#openStreams === 0) for (const socket of this.#sockets) socket.destroy()
  }
}
