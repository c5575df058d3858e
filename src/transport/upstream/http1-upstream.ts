// Sends requests to the real server as the client wrote them, straight on a socket, where no mock or tracer sees them.
import type net from 'node:net'
import type { ResponseSink } from '../../http/exchange.ts'
import { headerLines } from '../../http/headers.ts'
import type { ResponseHead } from '../../http/messages.ts'
import { markAsUpstream } from '../backstop.ts'
import { AFTER_HEAD, Http1Parser, type AfterHead, type Parsed, type ParsedHead } from '../internals/http1-parser.ts'
import { mockBehind } from '../neighbours/socket-mocks.ts'
import type { Outgoing } from '../open-exchange.ts'
import { framedChunk } from '../wire/http1-response.ts'
import { unreadOf } from './unread.ts'

/** A request and where its response goes. */
interface Call {
  outgoing: Outgoing
  sink: ResponseSink
  head?: ParsedHead
}

const isInformational = (status: number): boolean => status < 200 && status >= 100 && status !== 101

function responseHeadOf({ status, statusText, headers, httpVersion }: ParsedHead): ResponseHead {
  return httpVersion === '1.0' ? { status, statusText, headers, httpVersion } : { status, statusText, headers }
}

/** One real HTTP/1 connection. Upload and response end independently, and requests may be pipelined. */
export class ServerConnection {
  /** Runs when all requests are sent and all responses are read. */
  onIdle: (() => void) | undefined
  onClose: (() => void) | undefined
  readonly #socket: net.Socket
  readonly #parser: Http1Parser
  /** The requests that have not been sent in full. The first of them is being written. */
  readonly #unsent: Call[] = []
  readonly #unanswered: Call[] = []
  /** The methods of the requests whose response is not parsed yet. Within a packet this runs ahead of `#unanswered`. */
  readonly #methods: string[] = []
  #lastAnswered: Call | undefined
  #keepsAlive = true
  #isAbandoned = false
  /** Set once nothing more can be sent or read. If it holds no error, the server closed the connection. */
  #ending: { error?: Error | undefined } | undefined

  constructor(socket: net.Socket, isLenient = false) {
    this.#socket = socket
    this.#parser = new Http1Parser('response', isLenient, (head) => this.#afterHead(head))
    markAsUpstream(socket, true)
    socket.on('data', this.#onData).on('end', this.#onEnd).on('close', this.#onEnd).on('error', this.#onError)
  }

  get isReusable(): boolean {
    return this.#keepsAlive && !this.#ending && this.#socket.writable
  }

  get isAwaitingResponse(): boolean {
    return this.#unanswered.length > 0
  }

  /** Returns the function that gives the request up, and with it the connection. */
  send(outgoing: Outgoing, sink: ResponseSink): () => void {
    const call: Call = { outgoing, sink }
    this.#unanswered.push(call)
    this.#methods.push(outgoing.method)
    if (this.#ending) this.#failAll()
    else if (this.#unsent.push(call) === 1) this.#write(call)
    return () => {
      if (this.#unsent.includes(call) || this.#unanswered.includes(call)) this.destroy()
    }
  }

  #write(call: Call): void {
    const socket = this.#socket
    const { method, target, headers, body } = call.outgoing
    // A proxy agent hands over its proxy's refusal on a socket that can only be read.
    if (!socket.writable) return body.stopSending()
    const isChunked = headers.has('transfer-encoding')
    socket.ref?.()
    socket.cork()
    socket.write(`${method} ${target} HTTP/1.1\r\n${headerLines(headers)}\r\n`, 'latin1', (error) => {
      if (!error && !this.#ending) call.sink.connected(mockBehind(socket))
    })
    body.sendTo(
      (chunk) => this.#writeBody(isChunked ? framedChunk(chunk) : chunk),
      () => {
        if (isChunked) socket.write(`0\r\n${headerLines(body.trailers ?? [])}\r\n`, 'latin1')
        this.#unsent.shift()
        if (this.#unsent[0]) this.#write(this.#unsent[0])
        else this.#checkIdle()
      },
    )
    socket.uncork()
  }

  /** The client's write finishes only when ours does, so that the client cannot close while we still hold bytes. */
  #writeBody(bytes: Buffer): Promise<void> | undefined {
    const written = new Promise<void>((resolve) => this.#socket.write(bytes, (error) => error || resolve()))
    return this.#socket.writableLength > 0 ? written : undefined
  }

  #afterHead({ status, isUpgrade }: ParsedHead): AfterHead {
    if (isInformational(status)) return AFTER_HEAD.noBody
    const method = this.#methods.shift()
    if (isUpgrade || method === 'CONNECT') return AFTER_HEAD.otherProtocol
    return method === 'HEAD' || status === 304 ? AFTER_HEAD.noBody : AFTER_HEAD.body
  }

  readonly #onData = (bytes: Buffer): void => this.#relay(this.#parser.read(bytes))

  #relay(packet: Parsed[]): void {
    for (const [index, found] of packet.entries()) {
      const call = this.#unanswered[0]
      if (this.#ending) return
      // The server sent data although no request is waiting.
      if (!call) return this.#stop()
      if (found.kind === 'error') return this.#stop(found.error)
      if (found.kind === 'switch') return this.#switchProtocols(call, found.rest)
      if (found.kind === 'head') this.#start(call, found.head)
      else if (found.kind === 'data') this.#pass(call, found.chunk)
      else if (call.head) {
        const next = packet[index + 1]
        this.#lastAnswered = this.#unanswered.shift()
        this.#keepsAlive &&= call.head.keepsAlive && (next === undefined || this.isAwaitingResponse)
        call.sink.end(found.trailers, next?.kind === 'error')
        if (next?.kind === 'error') return this.#stop()
        this.#checkIdle()
      }
    }
  }

  #start(call: Call, head: ParsedHead): void {
    if (isInformational(head.status)) return call.sink.inform(responseHeadOf(head))
    call.head = head
    if (!head.isUpgrade && call.outgoing.method !== 'CONNECT') call.sink.start(responseHeadOf(head))
  }

  #pass({ sink }: Call, chunk: Buffer): void {
    const backlog = sink.write(chunk)
    if (!backlog) return
    this.#socket.pause()
    void backlog.then(() => this.#ending || this.#socket.resume())
  }

  #switchProtocols({ sink, head }: Call, rest: Buffer): void {
    this.#unanswered.length = this.#unsent.length = 0
    this.detach()
    markAsUpstream(this.#socket, true)
    // This pauses the socket in such a way that the next listener for 'data' resumes it.
    Reflect.set(this.#socket, 'readableFlowing', null)
    if (rest.length > 0) this.#socket.unshift(rest)
    sink.upgrade(responseHeadOf(head!), this.#socket)
  }

  #checkIdle(): void {
    if (this.#ending || this.isAwaitingResponse || this.#unsent.length > 0) return
    // An idle socket must notice when the server closes, and must not keep the process alive.
    this.#socket.resume().unref?.()
    this.onIdle?.()
  }

  readonly #onEnd = (): void => {
    this.#relay(this.#parser.finish())
    this.#stop()
  }

  readonly #onError = (error: Error): void => {
    for (const bytes of unreadOf(this.#socket.off('data', this.#onData))) this.#onData(bytes)
    this.#stop(error)
  }

  #stop(error?: Error): void {
    if (this.#ending) return
    this.#ending = { error }
    this.#parser.close()
    this.#socket.destroy()
    this.#failAll()
    this.onClose?.()
  }

  /** Fails all open requests. An answered request fails too if its upload is cut short or its client would notice. */
  #failAll(): void {
    const { error } = this.#ending!
    const held = this.#lastAnswered?.outgoing.isHeld?.() ? [this.#lastAnswered] : []
    for (const call of new Set([...held, ...this.#unanswered.splice(0), ...this.#unsent.splice(0)])) {
      call.outgoing.body.stopSending()
      if (this.#isAbandoned) continue
      if (error) call.sink.fail(error)
      else call.sink.hangUp()
    }
  }

  /** Closes the connection without failing its requests, because the client has gone. */
  destroy(): void {
    this.#isAbandoned = true
    this.#stop()
  }

  /** Stops using the socket, and leaves it open for its next owner. */
  detach(): void {
    this.#ending = {}
    this.#parser.close()
    markAsUpstream(this.#socket, false)
    this.#socket.off('data', this.#onData).off('end', this.#onEnd).off('close', this.#onEnd).off('error', this.#onError)
  }
}

/** Sends a request once `connecting` has resolved. */
export function forwardHttp1(
  connecting: Promise<ServerConnection>,
  outgoing: Outgoing,
  sink: ResponseSink,
): () => void {
  let isWanted = true
  let stop: (() => void) | undefined
  connecting.then(
    (server) => isWanted && (stop = server.send(outgoing, sink)),
    (error: Error) => {
      outgoing.body.stopSending()
      if (isWanted) sink.fail(error)
    },
  )
  return () => {
    isWanted = false
    stop?.()
  }
}
