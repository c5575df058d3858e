// What both proxies do with a request that comes in on a real connection.
import { once } from 'node:events'
import http from 'node:http'
import type net from 'node:net'
import type { Exchange } from '../../http/exchange.ts'
import { HttpHeaders } from '../../http/headers.ts'
import { announcesBody, type RequestHead } from '../../http/messages.ts'
import { originFor } from '../../http/url.ts'
import { isWebSocket } from '../../http/websocket.ts'
import { IncomingBody } from '../incoming-body.ts'
import { openExchange, type ClientSink, type Upstream } from '../open-exchange.ts'

/** A request as it came in. */
export interface Arrival {
  message: http.IncomingMessage
  response: http.ServerResponse
}

/** Counts only CONNECT and WebSocket as upgrades. Node would drop the body when curl or Java offers HTTP/2. */
class Message extends http.IncomingMessage {
  get upgrade(): boolean {
    const method = this.method ?? ''
    return method === 'CONNECT' || isWebSocket({ method, headers: HttpHeaders.fromRaw(this.rawHeaders) })
  }

  set upgrade(_: boolean) {}
}

/** A server that hands over the handshake of a WebSocket like any other request. */
export function proxyServer(handle: (arrival: Arrival) => void): http.Server {
  return http
    .createServer({ IncomingMessage: Message, maxHeaderSize: 2 ** 20, requestTimeout: 0 })
    .on('request', (message, response) => handle({ message, response }))
    .on('upgrade', (message, socket: net.Socket, rest) => {
      if (rest.length > 0) socket.unshift(rest)
      // This response is used if the upstream or the proxy refuses the handshake.
      const response = Object.assign(new http.ServerResponse(message), { shouldKeepAlive: false })
      response.assignSocket(socket.on('error', () => {}).on('drain', () => response.emit('drain')))
      handle({ message, response: response.once('finish', () => socket.destroySoon()) })
    })
}

/** Starts a server, and resolves to its URL. */
export async function listenOn(server: http.Server, host: string, wantedPort: number): Promise<string> {
  await once(server.listen(wantedPort, host), 'listening')
  const { address, port } = server.address() as net.AddressInfo
  return originFor(false, address, port)
}

/** `request` and `target` must already be in the form that the upstream should get. */
export function exchangeOf(
  { message, response }: Arrival,
  request: RequestHead,
  target: string,
  client: ClientSink,
  upstream: Upstream,
): Exchange {
  const source = announcesBody(HttpHeaders.fromRaw(message.rawHeaders)) ? message : undefined
  const body = IncomingBody.of(source, request, client, () => HttpHeaders.fromRaw(message.rawTrailers))
  const outgoing = { method: request.method, target, headers: request.headers, body }
  const { exchange, abort } = openExchange(request, outgoing, client, upstream)
  // The response also closes when it is done, and the upload may go on after that.
  const leave = (): void => abort()
  response.once('close', () =>
    response.writableFinished ? body.complete || message.socket.once('close', leave) : leave(),
  )
  return exchange
}
