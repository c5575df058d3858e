// Gets a real socket from a node:http agent, so that the agent's CA, certificate, lookup, proxy and pool apply.
import http from 'node:http'
import type net from 'node:net'
import { RelaySink, type ResponseSink } from '../../http/exchange.ts'
import { HttpHeaders } from '../../http/headers.ts'
import type { ResponseHead } from '../../http/messages.ts'
import { toError } from '../../support/errors.ts'
import { once } from '../../support/lazy.ts'
import { setRequestOn } from '../internals/sockets.ts'
import { isSocketMockOn, pastSocketMocks } from '../neighbours/socket-mocks.ts'
import { untraced } from '../neighbours/tracers.ts'
import type { Outgoing } from '../open-exchange.ts'
import { asUpstream, CallScoped } from '../patches.ts'
import { agentWith, clientRequestPrototype, type Agent, type RequestOptions } from './agents.ts'
import { ServerConnection } from './http1-upstream.ts'

type OnSocket = (request: http.ClientRequest, socket: net.Socket | undefined, error?: Error) => void

const listeners = new WeakMap<object, OnSocket>()
const nextListener = new CallScoped<OnSocket>()

/** The constructor may call `onSocket` before it returns, so until then the listener waits in `nextListener`. */
const socketRequestClass = once(() => {
  /** The request that we give an agent. It never sends, and only collects the socket and the agent's changes. */
  class SocketRequest extends (clientRequestPrototype().constructor as typeof http.ClientRequest) {
    override onSocket(socket: net.Socket | undefined, error?: Error): void {
      ;(listeners.get(this) ?? nextListener.value)!(this, socket, error)
    }
  }
  return SocketRequest
})

function requestSocket(options: RequestOptions, listener: OnSocket): void {
  const request = nextListener.during(listener, () =>
    untraced(() => asUpstream(() => new (socketRequestClass())(options))),
  )
  listeners.set(request, listener)
  request.on('error', (error) => listener(request, undefined, error))
}

function asObject(headers: HttpHeaders): Record<string, string | string[]> {
  const entries = Array.from(headers, ([name]): [string, string | string[]] => {
    const values = headers.getAll(name)
    return [name, values.length > 1 ? values : values[0]!]
  })
  return Object.fromEntries(entries)
}

/** Applies an agent's changes to the headers. A header that it left alone keeps its place and its spelling. */
function withChangesOf(request: http.ClientRequest, given: HttpHeaders): HttpHeaders {
  const headers = new HttpHeaders([...given].filter(([name]) => request.hasHeader(name)))
  for (const name of request.getRawHeaderNames()) {
    const values = [request.getHeader(name)].flat().map(String)
    if (values.join(', ') === given.get(name)) continue
    headers.set(name, values[0] ?? '')
    for (const value of values.slice(1)) headers.append(name, value)
  }
  return headers
}

/** Shows the agent the head of the response. Agents read Keep-Alive there, and some keep cookies. */
class AgentInformer extends RelaySink {
  readonly #request: http.ClientRequest
  readonly #socket: net.Socket

  constructor(next: ResponseSink, request: http.ClientRequest, socket: net.Socket) {
    super(next)
    this.#request = request
    this.#socket = socket
  }

  override start(head: ResponseHead): void {
    const { status: statusCode, statusText: statusMessage, headers } = head
    const response = Object.assign(new http.IncomingMessage(this.#socket), { statusCode, statusMessage })
    for (const [name] of headers) {
      const key = name.toLowerCase()
      response.headers[key] = key === 'set-cookie' ? headers.getAll(key) : headers.get(key)
    }
    Object.assign(this.#request, { res: response }).emit('response', response)
    super.start(head)
  }
}

const LENIENT_FLAG = /--insecure-http-parser\b/
const isLenient = ({ insecureHTTPParser, httpValidation = 'strict' }: RequestOptions): boolean =>
  httpValidation !== 'strict' ||
  (insecureHTTPParser ?? LENIENT_FLAG.test(`${process.execArgv.join(' ')} ${process.env['NODE_OPTIONS']}`))

/** The real socket of one forwarded request, from when it is asked for until it is given back or destroyed. */
export class AgentSocket {
  /** Gets the socket before anything is written to it. */
  onSocket: ((socket: net.Socket) => void) | undefined
  /** Runs when the request is sent and its response is read. */
  onIdle: (() => void) | undefined
  socket: net.Socket | undefined
  readonly #outgoing: Outgoing
  readonly #sink: ResponseSink
  #server: ServerConnection | undefined
  #stop: (() => void) | undefined
  #isOver = false

  constructor(outgoing: Outgoing, sink: ResponseSink) {
    this.#outgoing = outgoing
    this.#sink = sink
  }

  /** Without an agent, `options.createConnection` is used. `addedKeepAlive` says that Node set that header. */
  askAgent(agent: Agent | undefined, options: RequestOptions & { protocol: string }, addedKeepAlive = false): void {
    const { method, target, headers } = this.#outgoing
    const { protocol } = options
    // Some proxy agents would look at the call stack to tell HTTP from HTTPS.
    const addRequest: Agent['addRequest'] = (request, given) =>
      agent!.addRequest(
        Object.assign(request, { agent }),
        Object.assign(given, { agent, secureEndpoint: protocol === 'https:' }),
      )
    const own = { method, path: target, headers: asObject(headers), setHost: false, auth: null, timeout: undefined }
    const all = { ...options, ...own, signal: undefined, agent: agent && agentWith(agent, { addRequest, protocol }) }
    // A pooled socket may lead to the mock, which has already been asked about this request.
    if (isSocketMockOn()) for (const socket of Object.values(agent?.freeSockets ?? {}).flat()) socket?.destroy()

    pastSocketMocks((done) => {
      try {
        requestSocket(all as RequestOptions, (request, socket, error) => {
          done()
          if (!socket || error) return this.fail(error!)
          const changed = withChangesOf(request, headers)
          // Some proxy agents turn keep-alive off, which the client's own request never got to hear.
          if (addedKeepAlive && !request.shouldKeepAlive) changed.set('Connection', 'close')
          this.sendOn(socket, request, options, { target: request.path, headers: changed })
        })
      } catch (error) {
        done()
        this.fail(toError(error))
      }
    })
  }

  /** `request` is the one that the agent has made the socket for. */
  sendOn(socket: net.Socket, request: http.ClientRequest, options: RequestOptions, changes?: Partial<Outgoing>): void {
    if (this.#isOver) return void socket.on('error', () => {}).destroy()
    this.socket = socket
    setRequestOn(socket, request)
    this.onSocket?.(socket)
    this.#server = Object.assign(new ServerConnection(socket, isLenient(options)), { onIdle: this.onIdle })
    const isOwnRequest = request instanceof socketRequestClass()
    const sink = isOwnRequest ? new AgentInformer(this.#sink, request, socket) : this.#sink
    this.#stop = this.#server.send({ ...this.#outgoing, ...changes }, sink)
    if (isOwnRequest) request.emit('socket', socket)
  }

  fail(error: Error): void {
    if (this.#isOver) return
    if (this.socket) return void this.socket.destroy(error)
    this.#isOver = true
    this.#outgoing.body.stopSending()
    this.#sink.fail(error)
  }

  /** Returns the socket to its agent's pool, unless it bypasses a mock, which later requests must not do. */
  giveBack(): void {
    const [server, socket] = [this.#server, this.socket]
    const isReusable = server?.isReusable && !server.isAwaitingResponse && !isSocketMockOn()
    if (this.#isOver || !isReusable || !socket?.listenerCount('free')) return this.destroy()
    this.#isOver = true
    this.#outgoing.body.stopSending()
    server.detach()
    socket.resume().emit('free')
  }

  destroy(): void {
    if (this.#isOver) return
    this.#isOver = true
    this.#stop?.()
    this.#server?.destroy()
  }
}
