// The forward proxy on loopback that a browser's contexts send all their requests to.
import { once } from 'node:events'
import type http from 'node:http'
import type net from 'node:net'
import tls from 'node:tls'
import type { Exchange } from '../../http/exchange.ts'
import { HttpHeaders } from '../../http/headers.ts'
import type { RequestHead } from '../../http/messages.ts'
import { normalUrl, originOf } from '../../http/url.ts'
import { toError } from '../../support/errors.ts'
import { crypto, sha256 } from '../../support/lazy.ts'
import { openSockets } from '../internals/sockets.ts'
import type { Upstream } from '../open-exchange.ts'
import { exchangeOf, listenOn, proxyServer, type Arrival } from '../proxy/proxy-listener.ts'
import { headBytes } from '../wire/http1-response.ts'
import { headersForServer, isBackground, looksLikeIcon } from './browser-requests.ts'
import { BrowserResponse } from './browser-response.ts'
import { openUpstream, type NetworkSettings } from './browser-upstream.ts'
import { secureContext } from './certificate.ts'

/** One context of a browser. */
export interface ProxyClient {
  readonly settings: NetworkSettings
  /** Once the browser has logged in, it sends the password without being asked. */
  hasLoggedIn: boolean
  /** Whether the browser wants this image for a tab, and not for a page. */
  isIcon(request: RequestHead): Promise<boolean>
  /** `ended` resolves when the browser has the whole answer, or has left. */
  answer(exchange: Exchange, ended: Promise<unknown>): void
  onFailure(request: RequestHead, error: Error): void
}

interface Tunnel {
  client: ProxyClient
  origin: string
  /** The tunnel is for a call from Node, such as `page.request`, which has already been intercepted and let out. */
  isDecided: boolean
}

/** The proxy itself answers requests to this origin. */
export const LOGIN_ORIGIN = 'https://cassette-vcr.invalid'

const CHALLENGE = ['Proxy-Authenticate', 'Basic realm="cassette-vcr"'] as const
const LOGIN_REQUIRED = headBytes({
  status: 407,
  statusText: 'Proxy Authentication Required',
  headers: new HttpHeaders([CHALLENGE, ['Content-Length', '0'], ['Connection', 'close']]),
})
const TLS_HANDSHAKE = 0x16

const comesFromThisProcess = ({ remotePort, localPort }: net.Socket): boolean =>
  openSockets().some((other) => other.localPort === remotePort && other.remotePort === localPort)

/** Answers the browser contexts that have the password. It decrypts their TLS, and connects only to forward. */
export class ForwardProxy {
  readonly #server = proxyServer((arrival) => this.#handle(arrival))
  readonly #password = crypto().randomBytes(18).toString('base64url')
  /** The key is a hash of Proxy-Authorization, so that the duration of a look-up reveals nothing of the password. */
  readonly #clients = new Map<string, ProxyClient>()
  readonly #tunnels = new WeakMap<net.Socket, Tunnel>()
  readonly #sockets = new Set<net.Socket>()
  readonly #upstreams = new WeakMap<net.Socket, Map<string, Upstream>>()
  readonly #beforeChallenge: () => Promise<void>
  #url = ''

  private constructor(beforeChallenge: () => Promise<void>) {
    this.#beforeChallenge = beforeChallenge
  }

  /** `beforeChallenge` is awaited before a tunnel is refused for want of the password. */
  static async start(beforeChallenge: () => Promise<void>): Promise<ForwardProxy> {
    const proxy = new ForwardProxy(beforeChallenge)
    const server = proxy.#server
    // Only the browser ends a connection, so that no request is sent on a connection that is just closing.
    server.keepAliveTimeout = server.headersTimeout = 0
    server.on('connection', (socket) => {
      proxy.#sockets.add(socket.once('close', () => proxy.#sockets.delete(socket)))
    })
    server.on('connect', (message, socket: net.Socket, rest) => {
      socket.on('error', () => {})
      proxy.#openTunnel(message, socket, rest).catch(() => socket.destroy())
    })
    proxy.#url = await listenOn(server, '127.0.0.1', 0)
    return proxy
  }

  /** Registers a context, and returns the `proxy` option to give it. */
  admit(client: ProxyClient): { server: string; username: string; password: string } {
    const username = `context-${this.#clients.size + 1}`
    this.#clients.set(sha256(`Basic ${btoa(`${username}:${this.#password}`)}`), client)
    return { server: this.#url, username, password: this.#password }
  }

  stop(): void {
    this.#server.close()
    for (const socket of this.#sockets) socket.destroy()
  }

  #clientOf({ headers }: http.IncomingMessage): ProxyClient | undefined {
    return this.#clients.get(sha256(headers['proxy-authorization'] ?? ''))
  }

  async #openTunnel(message: http.IncomingMessage, socket: net.Socket, rest: Buffer): Promise<void> {
    const client = this.#clientOf(message)
    if (!client) {
      await this.#beforeChallenge()
      return void socket.end(LOGIN_REQUIRED)
    }
    const isDecided = comesFromThisProcess(socket)
    if (rest.length > 0) socket.unshift(rest)
    socket.write('HTTP/1.1 200 Connection Established\r\n\r\n')
    await once(socket, 'readable')
    const start = socket.read() as Buffer | null
    if (!start) return void socket.destroy()
    socket.unshift(start)
    const isSecure = start[0] === TLS_HANDSHAKE
    const inner = isSecure
      ? new tls.TLSSocket(socket, { isServer: true, secureContext: await secureContext(), ALPNProtocols: ['http/1.1'] })
      : socket
    const origin = originOf(normalUrl(`${isSecure ? 'https' : 'http'}://${message.url}`))
    this.#tunnels.set(inner, { client, origin, isDecided })
    this.#server.emit('connection', inner)
  }

  /** Each connection of the browser gets its own connection to the server, opened when a request is forwarded. */
  #upstreamFor(socket: net.Socket, origin: string, client: ProxyClient): Upstream {
    return (outgoing, sink) => {
      const known = this.#upstreams.get(socket) ?? new Map<string, Upstream>()
      this.#upstreams.set(socket, known)
      try {
        if (!known.has(origin)) {
          const { upstream, close } = openUpstream(origin, this.#tunnels.has(socket), client.settings)
          known.set(origin, upstream)
          socket.once('close', close)
        }
      } catch (error) {
        sink.fail(toError(error))
        return () => {}
      }
      return known.get(origin)!(outgoing, sink)
    }
  }

  #handle(arrival: Arrival): void {
    const { message, response } = arrival
    const tunnel = this.#tunnels.get(message.socket)
    const client = tunnel?.client ?? this.#clientOf(message)
    const [, given = '', target = ''] = /^(http:\/\/[^/?#]+)?(\/.*)$/is.exec(message.url!) ?? []
    const origin = tunnel?.origin ?? originOf(normalUrl(given))
    const headers = headersForServer(HttpHeaders.fromRaw(message.rawHeaders))
    const request = { method: message.method!, uri: origin + target, headers }
    const sink = new BrowserResponse(response, !tunnel?.isDecided, (error) => client?.onFailure(request, error))

    if (!client) return sink.reply(407, '', new HttpHeaders([CHALLENGE]))
    if (!tunnel?.isDecided) client.hasLoggedIn = true
    if (origin === LOGIN_ORIGIN) return sink.reply(200, '')
    if (!origin || !target) return sink.reply(400, 'This is a forward proxy, and needs a whole URL.')
    const open = (): Exchange =>
      exchangeOf(arrival, request, target, sink, this.#upstreamFor(message.socket, origin, client))
    if (tunnel?.isDecided) return open().forward(sink)
    if (isBackground(request)) return sink.reply(404, '')
    const answer = (): void => client.answer(open(), once(response, 'close'))
    if (!looksLikeIcon(request)) return answer()
    client
      .isIcon(request)
      .then((isIcon) => (isIcon || message.socket.destroyed ? sink.reply(404, '') : answer()))
      .catch((fault: unknown) => sink.fail(toError(fault)))
  }
}
