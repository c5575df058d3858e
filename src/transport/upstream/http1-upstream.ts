// Sends a request to the real server, with the bytes that the client wrote.
import type http from 'node:http'
import type { Duplex } from 'node:stream'
import type { ResponseSink } from '../../http/exchange.ts'
import { NO_BYTES } from '../../http/bytes.ts'
import { HttpHeaders } from '../../http/headers.ts'
import { declaredLength, hasBody, type ResponseHead } from '../../http/messages.ts'
import { codeOf, toError } from '../../support/errors.ts'
import type { Outgoing } from '../open-exchange.ts'
import { asUpstream } from '../patches.ts'

/** Starts a request on the connection that the client would have used. */
export type OpenRequest = (options: http.RequestOptions) => http.ClientRequest

/** Agents can only read and add headers that came as an object. A list is for an order that an object would lose. */
function headersOption(headers: HttpHeaders): http.OutgoingHttpHeaders {
  const grouped: Record<string, string | string[]> = Object.create(null) as Record<string, string[]>
  const seen = new Set<string>()
  let previous = ''
  for (const [name, value] of headers) {
    const key = name.toLowerCase()
    const isLost = /^\d+$/.test(name) || (seen.has(key) && (name !== previous || key === 'cookie' || key === 'host'))
    if (isLost) return [...headers].flat() as unknown as http.OutgoingHttpHeaders
    grouped[name] = seen.has(key) ? [grouped[name]!, value].flat() : value
    seen.add(key)
    previous = name
  }
  return grouped
}

type IncomingHead = Pick<http.IncomingMessage, 'statusCode' | 'statusMessage' | 'rawHeaders' | 'httpVersion'>

export function headOf({ statusCode, statusMessage, rawHeaders, httpVersion }: IncomingHead): ResponseHead {
  const head = { status: statusCode!, statusText: statusMessage ?? '', headers: HttpHeaders.fromRaw(rawHeaders) }
  return httpVersion === '1.0' ? { ...head, httpVersion } : head
}

/** Node's client invents these two errors when the server closes early. Other clients word that in their own way. */
const isHangUp = (error: Error): boolean =>
  codeOf(error) === 'ECONNRESET' && (error.message === 'socket hang up' || error.message === 'aborted')

export function forwardHttp1(open: OpenRequest, outgoing: Outgoing, sink: ResponseSink): () => void {
  const { method, target, headers, body } = outgoing
  let request: http.ClientRequest | undefined
  let flush: (() => void) | undefined
  let isOver = false

  const conclude = (last: () => void): void => {
    if (isOver) return
    isOver = true
    last()
  }
  const fail = (error: Error): void => {
    flush?.()
    body.stopSending()
    conclude(() => (isHangUp(error) ? sink.hangUp() : sink.fail(error)))
  }

  const relay = (response: http.IncomingMessage): void => {
    const head = headOf(response)
    let remaining = hasBody(method, head.status) ? declaredLength(head.headers) : 0
    // The client is done at the last byte, a tick before 'end'. The recording must be done by then too.
    const end = (): void =>
      conclude(() => sink.end(response.rawTrailers.length > 0 ? HttpHeaders.fromRaw(response.rawTrailers) : undefined))
    response.on('data', (chunk: Buffer) => {
      if (isOver) return
      const backlog = sink.write(chunk)
      if (remaining !== undefined && (remaining -= chunk.length) <= 0) return end()
      if (!backlog) return
      response.pause()
      void backlog.then(() => response.resume())
    })
    response.on('end', end).on('error', fail)
    // What arrived before a failure is lost once Node destroys the response.
    flush = () => {
      while (response.readableLength > 0 && response.read() !== null);
    }
    const { socket } = response
    socket.prependListener('close', flush)
    response.once('end', () => socket.off('close', flush!))
    sink.start(head)
    if (remaining === 0) end()
  }

  const switchProtocols = (response: http.IncomingMessage, socket: Duplex, rest: Buffer): void => {
    if (rest.length > 0) socket.unshift(rest)
    conclude(() => sink.upgrade(headOf(response), socket))
  }

  try {
    const options = { method, path: target, headers: headersOption(headers), setHost: false, maxHeaderSize: 2 ** 24 }
    const opened = (request = asUpstream(() => open(options)))
    opened.maxHeadersCount = 0
    opened.on('response', relay).on('error', fail).on('upgrade', switchProtocols).on('connect', switchProtocols)
    opened.on('information', (information) => isOver || sink.inform(headOf(information)))
    // Removing a header that is not there keeps Node from adding it.
    for (const name of ['connection', 'content-length', 'transfer-encoding']) {
      if (!opened.headersSent && !headers.has(name)) opened.removeHeader(name)
    }
    // An empty write sends the head as Latin-1, where flushHeaders would send it as UTF-8.
    if (!body.complete) opened.write(NO_BYTES)
    body.sendTo(opened, () => {
      const trailers = outgoing.trailers()
      if (trailers.size > 0)
        opened.addTrailers(Array.from(trailers, ([name, value]): [string, string] => [name, value]))
      opened.end()
    })
  } catch (error) {
    request?.destroy()
    fail(toError(error))
  }

  return () => {
    isOver = true
    request?.destroy()
  }
}
