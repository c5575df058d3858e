// The forward proxy that a browser's contexts send all their requests to.
import { once } from 'node:events'
import type net from 'node:net'
import type tls from 'node:tls'
import type { Exchange } from '../../http/exchange.ts'
import type { RequestHead } from '../../http/messages.ts'
import { toError } from '../../support/errors.ts'
import { openSockets } from '../internals/sockets.ts'
import { secureContextFor } from '../proxy/certificate.ts'
import { ForwardProxy, type ProxiedRequest } from '../proxy/forward-proxy.ts'
import type { NetworkSettings } from '../proxy/proxy-upstream.ts'
import { isBackground, looksLikeIcon } from './browser-requests.ts'
import { BrowserResponse } from './browser-response.ts'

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

interface Caller {
  context: ProxyClient
  /** The connection is for a call from Node, such as `page.request`, which has already been intercepted and let out. */
  isDecided: boolean
}

/** The proxy itself answers requests to this origin. */
export const LOGIN_ORIGIN = 'https://cassette-vcr.invalid'

const comesFromThisProcess = ({ remotePort, localPort }: net.Socket): boolean =>
  openSockets().some((other) => other.localPort === remotePort && other.remotePort === localPort)

/** Answers the browser contexts that have the password. */
export class BrowserProxy extends ForwardProxy<Caller> {
  readonly #contexts = new Map<string, ProxyClient>()
  protected override beforeChallenge: () => Promise<void>

  constructor(beforeChallenge: () => Promise<void>) {
    super()
    this.beforeChallenge = beforeChallenge
  }

  /** Registers a context, and returns the `proxy` option to give it. */
  admit(context: ProxyClient): { server: string; username: string; password: string } {
    const username = `context-${this.#contexts.size + 1}`
    this.#contexts.set(username, context)
    return { server: this.url, username, password: this.password }
  }

  protected clientNamed(username: string): Caller | undefined {
    const context = this.#contexts.get(username)
    return context && { context, isDecided: false }
  }

  protected override async takesTunnel(caller: Caller, _target: string, socket: net.Socket): Promise<boolean> {
    caller.isDecided = comesFromThisProcess(socket)
    return false
  }

  protected settingsOf({ context }: Caller): NetworkSettings {
    return context.settings
  }

  /** A context accepts any certificate, so one serves for every host. */
  protected secureContextFor(): Promise<tls.SecureContext> {
    return secureContextFor('localhost')
  }

  protected answer({ client: { context, isDecided }, request, arrival, open }: ProxiedRequest<Caller>): void {
    const { message, response } = arrival
    const sink = new BrowserResponse(response, !isDecided, (error) => context.onFailure(request, error))
    if (!isDecided) context.hasLoggedIn = true
    if (request.uri.startsWith(`${LOGIN_ORIGIN}/`)) return sink.reply(200, '')
    if (isDecided) return open(sink).forward(sink)
    if (isBackground(request)) return sink.reply(404, '')
    const answer = (): void => context.answer(open(sink), once(response, 'close'))
    if (!looksLikeIcon(request)) return answer()
    context
      .isIcon(request)
      .then((isIcon) => (isIcon || message.socket.destroyed ? sink.reply(404, '') : answer()))
      .catch((fault: unknown) => sink.fail(toError(fault)))
  }
}
