// Ways to reach the real server for a client whose connection is virtual.
import http from 'node:http'
import http2 from 'node:http2'
import type net from 'node:net'
import type { Duplex } from 'node:stream'
import type { Protocol } from '../../http/exchange.ts'
import { forwardHttp1 } from './http1-upstream.ts'
import { forwardHttp2 } from './http2-upstream.ts'
import type { Outgoing, Upstream } from '../open-exchange.ts'
import { asUpstream } from '../patches.ts'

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
  (dial: Dial, { target, headers }: Outgoing): Dial =>
  async (opened) => {
    const proxy = await dial(opened, ['http/1.1'])
    const options = { method: 'CONNECT', path: target, setHost: false, headers: Object.fromEntries(headers) }
    return await new Promise((resolve, reject) => {
      asUpstream(() => http.request({ ...options, createConnection: () => proxy }))
        .on('error', reject)
        .on('connect', ({ statusCode }, socket: net.Socket) => {
          if (statusCode === 200) return resolve(socket)
          socket.destroy()
          // The code and wording of undici's ProxyAgent, which callers test for.
          const error = new Error(`Proxy response (${statusCode}) !== 200 when HTTP Tunneling`)
          reject(Object.assign(error, { name: 'AbortError', code: 'UND_ERR_ABORTED' }))
        })
        .end()
    })
  }

/** One real connection, opened when first needed and then kept alive. While idle it does not hold the process. */
export class Route {
  dial: Dial
  readonly #sockets = new Set<net.Socket>()
  #ahead: Promise<net.Socket> | undefined
  #agent: http.Agent | undefined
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
    return await this.dial((socket) => {
      if (this.#isClosed) return void socket.destroy()
      this.#sockets.add(socket)
      socket.once('close', () => this.#sockets.delete(socket))
    }, protocols)
  }

  /** Connects now, to learn what the server speaks. The first forwarded request gets the connection, or the failure. */
  connectAhead(protocols: Protocol[]): Promise<net.Socket> {
    return (this.#ahead = this.#connect(protocols).then((socket) => socket.on('error', () => {}).unref()))
  }

  readonly http1: Upstream = (outgoing, sink) => {
    const agent = (this.#agent ??= Object.assign(new http.Agent({ keepAlive: true }), {
      createConnection: (_options: unknown, done: (error: Error | null, socket?: Duplex) => void) => {
        this.#connect(['http/1.1']).then((socket) => done(null, socket), done)
      },
    }))
    return forwardHttp1((options) => http.request({ ...options, agent }), outgoing, sink)
  }

  async #openSession(): Promise<http2.ClientHttp2Session> {
    const socket = await this.#connect(['h2'])
    // Each stream brings its own scheme and authority.
    return http2
      .connect('http://localhost', { createConnection: () => socket, maxSessionMemory: 1024 })
      .on('error', () => {})
  }

  readonly http2: Upstream = (outgoing, sink) => {
    if (!this.#session) {
      const opening = (this.#session = this.#openSession())
      const forget = (): void => {
        if (this.#session === opening) this.#session = undefined
      }
      opening.then((session) => session.once('goaway', forget).once('close', forget), forget)
    }
    const count = (change: number): void => {
      this.#openStreams += change
      for (const socket of this.#sockets) socket[this.#openStreams > 0 ? 'ref' : 'unref']()
    }
    count(1)
    return forwardHttp2(this.#session, outgoing, sink, () => count(-1))
  }

  close(): void {
    this.#isClosed = true
    for (const socket of this.#sockets) socket.destroy()
  }
}
