// A reverse proxy for one upstream, whose requests are answered like intercepted ones.
import { once } from 'node:events'
import http from 'node:http'
import type net from 'node:net'
import type { PendingRequest } from '../../http/exchange.ts'
import { HttpHeaders } from '../../http/headers.ts'
import { announcesBody, type RequestHead } from '../../http/messages.ts'
import { hostMatches, isLocalhost, normalUrl, originFor } from '../../http/url.ts'
import { isWebSocket } from '../../http/websocket.ts'
import { IncomingBody } from '../incoming-body.ts'
import { openExchange, type Upstream } from '../open-exchange.ts'
import { preflightHeaders, towardsClient, towardsUpstream } from './proxy-headers.ts'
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
  /** Without a slash at the end. It may have a path. */
  upstream: string
  host: string
  port: number
  /** Names, beside those of this machine's loopback, that a Host header may have. */
  allowedHosts: string[]
  corsOrigins: string[]
  begin(): PendingRequest
  onResponse(event: ProxyEvent): void
}

/** A page on another site can point its own name at this machine, but then the Host header has that name. */
function isOwnHost(host: string | undefined, { socket }: http.IncomingMessage, options: ProxyOptions): boolean {
  if (host === undefined || !/^[\w.:[\]-]+$/.test(host)) return false
  const url = normalUrl(`http://${host}`)
  const names = [options.host, socket.localAddress?.replace(/^::ffff:/, '') ?? options.host, ...options.allowedHosts]
  return isLocalhost(url) || names.some((name) => hostMatches(name, url))
}

function handle(message: http.IncomingMessage, response: http.ServerResponse, options: ProxyOptions): void {
  const given = HttpHeaders.fromRaw(message.rawHeaders)
  const [method, path, host, origin] = [message.method!, message.url!, given.get('host'), given.get('origin')]
  const ends = { proxy: `http://${host}`, upstream: options.upstream }
  const isAllowed = origin !== undefined && options.corsOrigins.some((each) => each === '*' || each === origin)
  const request = {
    method,
    uri: path.startsWith('/') ? options.upstream + path : path,
    headers: towardsUpstream(given, ends),
  }
  const isPreflight = isAllowed && method === 'OPTIONS' && given.has('access-control-request-method')

  let by: ProxyEvent['by'] = 'proxy'
  const adapt = (headers: HttpHeaders): HttpHeaders =>
    new HttpHeaders([
      ...towardsClient(headers, ends, isAllowed ? origin : undefined),
      ...(isPreflight ? preflightHeaders(given) : []),
    ])
  const client = new ProxyResponse(response, adapt, (status, error) =>
    options.onResponse({ request, status, by, error }),
  )
  if (!path.startsWith('/'))
    return client.reply(400, 'This is a reverse proxy for one upstream. Use it as the base URL, and not as a proxy.')
  if (!`${URL.parse(request.uri)?.href}`.startsWith(`${options.upstream}/`))
    return client.reply(400, 'The path leads out of the upstream.')
  if (!isOwnHost(host, message, options))
    return client.reply(403, 'The Host header does not name this machine. To allow that name, add --allow-host.')
  // Browsers do not hold a WebSocket to CORS.
  if (isWebSocket(request) && origin !== undefined && origin !== ends.proxy && !isAllowed)
    return client.reply(403, 'This WebSocket comes from a page of another origin. To allow that, add --cors.')
  if (isPreflight) return client.reply(200, '')

  by = 'cassette'
  const url = new URL(options.upstream)
  const upstream: Upstream = (outgoing, sink) => {
    by = 'upstream'
    return remote(url)(outgoing, sink)
  }
  const outgoing = {
    method,
    target: url.pathname.replace(/\/$/, '') + path,
    headers: request.headers,
    body: IncomingBody.of(announcesBody(given) ? message : undefined, request, client, () =>
      HttpHeaders.fromRaw(message.rawTrailers),
    ),
  }
  const { exchange, abort } = openExchange(request, outgoing, client, upstream)
  // The response also closes when it is done, and the upload may go on after that.
  const leave = (): void => abort()
  response.once('close', () =>
    response.writableFinished ? outgoing.body.complete || message.socket.once('close', leave) : leave(),
  )
  options.begin().answer(exchange)
}

/** curl and Java offer to upgrade ordinary requests to HTTP/2. Node would hand those over without their bodies. */
class Message extends http.IncomingMessage {
  get upgrade(): boolean {
    return isWebSocket({ method: this.method ?? '', headers: HttpHeaders.fromRaw(this.rawHeaders) })
  }

  set upgrade(_: boolean) {}
}

export async function startProxy(options: ProxyOptions): Promise<{ url: string; stop: () => void }> {
  const server = http
    .createServer({ IncomingMessage: Message, maxHeaderSize: 2 ** 20, requestTimeout: 0 })
    .on('request', (message, response) => handle(message, response, options))
    .on('upgrade', (message, socket: net.Socket, rest) => {
      if (rest.length > 0) socket.unshift(rest)
      // For a handshake that is refused, by the upstream or by us.
      const response = Object.assign(new http.ServerResponse(message), { shouldKeepAlive: false })
      response.assignSocket(socket.on('error', () => {}).on('drain', () => response.emit('drain')))
      handle(
        message,
        response.once('finish', () => socket.destroySoon()),
        options,
      )
    })
  await once(server.listen(options.port, options.host), 'listening')
  const { address, port } = server.address() as net.AddressInfo
  return { url: originFor(false, address, port), stop: () => void server.close() }
}
