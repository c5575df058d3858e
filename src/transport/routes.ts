// Ways to reach the real server for a client whose connection is virtual.
import http from 'node:http'
import type net from 'node:net'
import type { Duplex } from 'node:stream'
import { forwardHttp1, type Outgoing, type Upstream } from './http1-upstream.ts'
import { asUpstream } from './patches.ts'

/** Opens a real connection. `opened` gets each socket as it is made, so that it can be given up half way. */
export type Dial = (opened: (socket: net.Socket) => void) => Promise<net.Socket>

export function whenConnected(socket: net.Socket): Promise<net.Socket> {
  return new Promise((resolve, reject) => {
    socket.on('error', reject).once('encrypted' in socket ? 'secureConnect' : 'connect', () => resolve(socket))
  })
}

export const dialWith =
  (connect: () => net.Socket): Dial =>
  async (opened) => {
    const socket = asUpstream(connect)
    opened(socket)
    return await whenConnected(socket)
  }

/** Asks the proxy behind `dial` for the tunnel that the client asked us for. */
export const throughTunnel =
  (dial: Dial, { target, headers }: Outgoing): Dial =>
  async (opened) => {
    const proxy = await dial(opened)
    const options = {
      method: 'CONNECT',
      path: target,
      setHost: false,
      headers: Object.fromEntries(headers),
      createConnection: () => proxy,
    }
    return await new Promise((resolve, reject) => {
      asUpstream(() => http.request(options))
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

/** One real connection, opened when first needed and then kept alive. */
export class Route {
  dial: Dial
  readonly #sockets = new Set<net.Socket>()
  #agent: http.Agent | undefined
  #isClosed = false

  constructor(dial: Dial) {
    this.dial = dial
  }

  connect(): Promise<net.Socket> {
    return this.dial((socket) => {
      if (this.#isClosed) return void socket.destroy()
      this.#sockets.add(socket)
      socket.once('close', () => this.#sockets.delete(socket))
    })
  }

  readonly upstream: Upstream = (outgoing, sink) => {
    const agent = (this.#agent ??= Object.assign(new http.Agent({ keepAlive: true }), {
      createConnection: (_options: unknown, done: (error: Error | null, socket?: Duplex) => void) => {
        this.connect().then((socket) => done(null, socket), done)
      },
    }))
    return forwardHttp1((options) => http.request({ ...options, agent }), outgoing, sink)
  }

  close(): void {
    this.#isClosed = true
    for (const socket of this.#sockets) socket.destroy()
  }
}
