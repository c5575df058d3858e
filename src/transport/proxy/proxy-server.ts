// A reverse proxy for one upstream, whose requests are answered like intercepted ones.
import type http from 'node:http'
import type { PendingRequest } from '../../http/exchange.ts'
import { HttpHeaders } from '../../http/headers.ts'
import type { RequestHead } from '../../http/messages.ts'
import { hostMatches, isLocalhost, normalUrl } from '../../http/url.ts'
import { isWebSocket } from '../../http/websocket.ts'
import type { Upstream } from '../open-exchange.ts'
import { preflightHeaders, towardsClient, towardsUpstream, type Ends } from './proxy-headers.ts'
import { exchangeOf, listenOn, proxyServer, type Arrival } from './proxy-listener.ts'
import { ProxyResponse } from './proxy-response.ts'
import { remote } from '../upstream/remote.ts'

export interface ProxyEvent {
  request: RequestHead
  status: number
  /** Who answered: the cassette or a stub, the upstream, or the proxy with a refusal or a preflight. */
  by: 'cassette' | 'upstream' | 'proxy'
  error: Error | undefined
}

export interface ProxyOptions {
  /** The upstream's URL, which may have a path but has no slash at the end. */
  upstream: string
  host: string
  port: number
  /** Names, beside those of this machine's loopback, that a Host header may have. */
  allowedHosts: string[]
  corsOrigins: string[]
  begin(): PendingRequest
  onResponse(event: ProxyEvent): void
}

const NOT_A_FORWARD_PROXY = 'This is a reverse proxy for one upstream. Use it as the base URL, and not as a proxy.'

/** A page on another site can point its own name at this machine, but then the Host header has that name. */
function isOwnHost(host: string | undefined, { socket }: http.IncomingMessage, options: ProxyOptions): boolean {
  if (host === undefined || !/^[\w.:[\]-]+$/.test(host)) return false
  const url = normalUrl(`http://${host}`)
  const names = [options.host, socket.localAddress?.replace(/^::ffff:/, '') ?? options.host, ...options.allowedHosts]
  return isLocalhost(url) || names.some((name) => hostMatches(name, url))
}

const allows = ({ corsOrigins }: ProxyOptions, origin: string): boolean =>
  corsOrigins.includes('*') || corsOrigins.includes(origin)

/**
 * Returns the origin of the page that made a request, if that is not the proxy's own. CORS only hides the response from
 * such a page: its forms, images, simple fetches and WebSockets are sent without a preflight.
 */
function foreignPage(request: RequestHead, ends: Ends): string | undefined {
  const { method, headers } = request
  const [origin, site] = [headers.get('origin'), headers.get('sec-fetch-site')]
  if (site === 'same-origin' || site === 'none' || origin === ends.proxy) return undefined
  // A program may send the upstream's origin, to pass a check against forged requests.
  if (site === undefined && origin === new URL(ends.upstream).origin && !isWebSocket(request)) return undefined
  if (origin !== undefined || site === undefined) return origin
  const isFollowedLink = method === 'GET' && headers.get('sec-fetch-dest') === 'document'
  return isFollowedLink ? undefined : (URL.parse(headers.get('referer') ?? '')?.origin ?? 'null')
}

function refusalOfPage(page: string): string {
  const origin = URL.parse(page)?.origin ?? 'null'
  return origin === 'null'
    ? "Refused a request from a page of another origin, which the browser does not name. To allow every page, add --cors '*'."
    : `Refused a request from a page of another origin. To allow that page, add --cors ${origin}`
}

function handle(arrival: Arrival, options: ProxyOptions): void {
  const { message, response } = arrival
  const given = HttpHeaders.fromRaw(message.rawHeaders)
  const [method, path, host, origin] = [message.method!, message.url!, given.get('host'), given.get('origin')]
  const ends = { proxy: `http://${host}`, upstream: options.upstream }
  const isAllowed = origin !== undefined && allows(options, origin)
  const request = {
    method,
    uri: path.startsWith('/') ? options.upstream + path : path,
    headers: towardsUpstream(given, ends),
  }
  const isPreflight = isAllowed && method === 'OPTIONS' && given.has('access-control-request-method')

  let by: ProxyEvent['by'] = 'proxy'
  const adapt = (headers: HttpHeaders): HttpHeaders =>
    new HttpHeaders([
      ...towardsClient(headers, given, ends, isAllowed ? origin : undefined),
      ...(isPreflight ? preflightHeaders(given) : []),
    ])
  const client = new ProxyResponse(response, adapt, (status, error) =>
    options.onResponse({ request, status, by, error }),
  )
  if (!path.startsWith('/')) return client.reply(400, NOT_A_FORWARD_PROXY)
  if (!`${URL.parse(request.uri)?.href}`.startsWith(`${options.upstream}/`))
    return client.reply(400, 'The path leads out of the upstream.')
  if (!isOwnHost(host, message, options))
    return client.reply(403, 'The Host header does not name this machine. To allow that name, add --allow-host.')
  const page = foreignPage({ ...request, headers: given }, ends)
  if (page !== undefined && !allows(options, page)) {
    const refusal = new Error(refusalOfPage(page))
    return client.reply(403, refusal.message, undefined, refusal)
  }
  if (isPreflight) return client.reply(200, '')

  by = 'cassette'
  const url = new URL(options.upstream)
  const upstream: Upstream = (outgoing, sink) => {
    by = 'upstream'
    return remote(url)(outgoing, sink)
  }
  const target = url.pathname.replace(/\/$/, '') + path
  options.begin().answer(exchangeOf(arrival, request, target, client, upstream))
}

export async function startProxy(options: ProxyOptions): Promise<{ url: string; stop: () => void }> {
  const server = proxyServer((arrival) => handle(arrival, options)).on('connect', (_, socket) =>
    socket.on('error', () => {}).end(`HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\n${NOT_A_FORWARD_PROXY}\n`),
  )
  return { url: await listenOn(server, options.host, options.port), stop: () => void server.close() }
}
