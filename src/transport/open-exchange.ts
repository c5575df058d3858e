// What HTTP/1 and HTTP/2 connections have in common: turning a request into an exchange.
import type { Answerer, Exchange, PendingRequest, ResponseSink } from '../http/exchange.ts'
import { HttpHeaders, upgradeOf } from '../http/headers.ts'
import type { RequestHead } from '../http/messages.ts'
import { isWebSocket } from '../http/websocket.ts'
import { noteForwarding } from './backstop.ts'
import type { IncomingBody } from './incoming-body.ts'
import type { Patches } from './patches.ts'

/** A request as the client wrote it. */
export interface Outgoing {
  method: string
  target: string
  /** For HTTP/2, the headers include the pseudo-headers. */
  headers: HttpHeaders
  body: IncomingBody
  /** Tells whether the client, which has its response, would still notice if the connection ended. */
  isHeld?: () => boolean
}

/** Why a request is given up before its end. */
export interface Leaving {
  /** The code with which an HTTP/2 client reset its stream. */
  resetCode?: number
  /** The connection ended at an earlier request, so the client will send this one again. */
  isUnreached?: boolean
}

/** Sends a request to the real server. Returns the function that stops whatever is left of the exchange. */
export type Upstream = (request: Outgoing, sink: ResponseSink) => (leaving?: Leaving) => void

export interface ClientSink extends ResponseSink {
  isOver: boolean
}

/** Forwards a request that is not ours to decide. */
export const PASS_THROUGH: PendingRequest = { answer: (exchange) => exchange.forward(exchange.client), cancel() {} }

let intercepting: { patches: Patches; answerer: Answerer } | undefined

export function setCurrentAnswerer(patches: Patches, answerer: Answerer): void {
  intercepting = { patches, answerer }
  patches.onUndo(() => (intercepting = undefined))
}

/** Virtual connections and wrapped functions outlive an eject, so they ask here who answers now. */
export const currentAnswerer = (): Answerer | undefined =>
  intercepting?.patches.isOn ? intercepting.answerer : undefined

/** Begins a request whose creation no hook saw. Its async context may be another test's, but it does not get out. */
export const beginUnannounced = (): PendingRequest => currentAnswerer()?.begin() ?? { ...PASS_THROUGH }

function unrecordableKind(head: RequestHead): string | undefined {
  const { method, headers } = head
  if (method === 'CONNECT')
    return headers.has('sec-websocket-version') ? 'a WebSocket over HTTP/2' : 'a CONNECT tunnel that is opened by hand'
  const protocol = upgradeOf(headers)
  return protocol === undefined || protocol === 'h2c' || isWebSocket(head)
    ? undefined
    : 'an upgrade to another protocol'
}

interface OpenExchange {
  exchange: Exchange
  /** Call this when the client has gone. */
  abort: (leaving?: Leaving) => void
  /** Does the part of `abort` that ends the exchange, while what the client wrote still goes on to the server. */
  noteLeft: (leaving?: Leaving) => void
}

/** Turns a request into an exchange. */
export function openExchange(
  head: RequestHead,
  outgoing: Outgoing,
  client: ClientSink,
  upstream: Upstream,
): OpenExchange {
  const onAbort: ((isUnreached: boolean) => void)[] = []
  let stopUpstream: ReturnType<Upstream> | undefined
  const exchange: Exchange = {
    // A WebSocket gets a ws: URL, so that a plain GET of the same address is a different request.
    head: isWebSocket(head) ? { ...head, uri: head.uri.replace(/^http/i, 'ws') } : head,
    body: outgoing.body,
    client,
    unrecordable: unrecordableKind(head),
    onAbort: (listener) => void onAbort.push(listener),
    forward(sink, addedHeaders) {
      noteForwarding(outgoing, client)
      outgoing.body.holdBack()
      const headers = addedHeaders && new HttpHeaders([...outgoing.headers, ...addedHeaders])
      stopUpstream = upstream(headers ? { ...outgoing, headers } : outgoing, sink)
    },
  }
  const noteLeft = (leaving: Leaving = {}): void => {
    if (client.isOver) return
    client.isOver = true
    // The last listener runs first, because the recording must be cut before the request counts as over.
    for (const listener of onAbort.toReversed()) listener(leaving.isUnreached === true)
  }
  const abort = (leaving: Leaving = {}): void => {
    // The upstream is stopped even after the response, because the upload may still be going on.
    stopUpstream?.(leaving)
    stopUpstream = undefined
    noteLeft(leaving)
  }
  return { exchange, abort, noteLeft }
}
