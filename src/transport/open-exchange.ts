// What HTTP/1 and HTTP/2 connections have in common: turning a request into an exchange.
import type { Exchange, PendingRequest, ResponseSink } from '../http/exchange.ts'
import { upgradeOf, type HttpHeaders } from '../http/headers.ts'
import type { RequestHead } from '../http/messages.ts'
import { isWebSocket } from '../http/websocket.ts'
import type { IncomingBody } from './incoming-body.ts'

/** A request as the client wrote it. */
export interface Outgoing {
  method: string
  target: string
  /** With the pseudo-headers of HTTP/2. */
  headers: HttpHeaders
  body: IncomingBody
  /** Complete once the body is. */
  trailers(): HttpHeaders
}

/** Sends a request to the real server. Returns the function that aborts it. */
export type Upstream = (request: Outgoing, sink: ResponseSink) => () => void

export interface ClientSink extends ResponseSink {
  isOver: boolean
}

/** For a request that began while nothing was intercepting. */
export const PASS_THROUGH: PendingRequest = { answer: (exchange) => exchange.forward(exchange.client), cancel() {} }

function unrecordableKind(head: RequestHead): string | undefined {
  const { method, headers } = head
  if (method === 'CONNECT')
    return headers.has('sec-websocket-version') ? 'a WebSocket over HTTP/2' : 'a CONNECT tunnel that is opened by hand'
  const protocol = upgradeOf(headers)
  return protocol === undefined || protocol === 'h2c' || isWebSocket(head)
    ? undefined
    : 'an upgrade to another protocol'
}

/** Call `abort` when the client has gone. */
export function openExchange(
  head: RequestHead,
  outgoing: Outgoing,
  client: ClientSink,
  upstream: Upstream,
): { exchange: Exchange; abort: () => void } {
  const onAbort: (() => void)[] = []
  const exchange: Exchange = {
    // By its own scheme, so that a plain GET of the same address is another request.
    head: isWebSocket(head) ? { ...head, uri: head.uri.replace(/^http/i, 'ws') } : head,
    body: outgoing.body,
    client,
    unrecordable: unrecordableKind(head),
    onAbort: (listener) => void onAbort.push(listener),
    forward: (sink) => void onAbort.push(upstream(outgoing, sink)),
  }
  const abort = (): void => {
    if (client.isOver) return
    client.isOver = true
    // The last first: the upstream must stop, and the recording be cut, before the request counts as over.
    for (const listener of onAbort.toReversed()) listener()
  }
  return { exchange, abort }
}
