// A mock that takes over real sockets sits below our virtual sockets, and would never see a request. So we first send
// each request through the mock to a listener on loopback. The mock's answers go to the client unrecorded. A request
// that the mock lets pass can only arrive at that listener, where it is decided like any other request.
import { AsyncResource } from 'node:async_hooks'
import net from 'node:net'
import { toByteString } from '../../http/bytes.ts'
import { RelaySink, type PendingRequest, type ResponseSink } from '../../http/exchange.ts'
import type { ResponseHead } from '../../http/messages.ts'
import { beginUnannounced, PASS_THROUGH, type Outgoing } from '../open-exchange.ts'
import { asUpstream } from '../patches.ts'
import { ServerConnection } from '../upstream/http1-upstream.ts'
import { Http1Connection, uriOf, type Expectation } from '../wire/http1-connection.ts'
import { VirtualSocket } from '../wire/virtual-socket.ts'
import { isSocketMockOn } from './socket-mocks.ts'

/** The mock tells by the async context which client a request comes from. */
const contexts = new WeakMap<PendingRequest, AsyncResource>()

/** Remembers the current async context for a request. Call this where the request is created. */
export function noteContext(pending: PendingRequest): PendingRequest {
  if (isSocketMockOn()) contexts.set(pending, new AsyncResource('cassette-vcr request'))
  return pending
}

/** Gives the client what comes back from the mock, or the very error with which our side failed. */
class FromMock extends RelaySink {
  /** The error of our side is kept here, because a mock can only pass on that the connection broke. */
  ownFailure: Error | undefined
  readonly #onAnswer: () => void

  constructor(next: ResponseSink, onAnswer: () => void) {
    super(next)
    this.#onAnswer = onAnswer
  }

  override start(head: ResponseHead): void {
    this.#onAnswer()
    super.start(head)
  }

  override fail(error: Error): void {
    super.fail(this.ownFailure ?? error)
  }

  override hangUp(): void {
    if (this.ownFailure) super.fail(this.ownFailure)
    else super.hangUp()
  }
}

function answerPassed(socket: net.Socket, expectation: Expectation, onFailure: (error: Error) => void): void {
  const end = new VirtualSocket()
  const connection = new Http1Connection(end, () => ({ ...expectation, pending: beginUnannounced() }))
  connection.expect(expectation)
  end.peer = connection
  end.on('error', onFailure).on('close', () => socket.destroySoon())
  socket.on('error', () => {}).on('close', () => end.destroy())
  socket.pipe(end).pipe(socket)
}

function sendToMock(expectation: Expectation, outgoing: Outgoing, client: ResponseSink): () => void {
  const { origin, pending, upstream } = expectation
  const absolute = toByteString(uriOf(outgoing.method, outgoing.target, origin))
  const target = outgoing.method === 'CONNECT' ? outgoing.target : absolute
  const listener = net.createServer()
  let server: ServerConnection | undefined
  let stopRequest: (() => void) | undefined
  const stopListening = (): void => {
    pending.cancel()
    listener.close()
  }
  const sink = new FromMock(client, stopListening)

  listener.on('error', (error) => client.fail(error))
  listener.once('connection', (socket) => {
    listener.close()
    const asWritten: Expectation['upstream'] = (passed, next) => upstream({ ...passed, target: outgoing.target }, next)
    answerPassed(socket, { ...expectation, upstream: asWritten }, (error) => (sink.ownFailure = error))
  })
  listener.listen({ host: '127.0.0.1', port: 0, exclusive: true }, () => {
    const { port } = listener.address() as net.AddressInfo
    const socket = asUpstream(() => new net.Socket().connect({ host: '127.0.0.1', port, noDelay: true }))
    server = new ServerConnection(socket.once('close', stopListening))
    server.onIdle = () => server!.destroy()
    stopRequest = server.send({ ...outgoing, target }, sink)
  })
  return () => {
    stopRequest?.()
    stopListening()
  }
}

/** Routes a request through the socket mock, if such a mock was on when the request was created. */
export function askingMockFirst(expectation: Expectation): Expectation {
  const context = contexts.get(expectation.pending)
  if (!context) return expectation
  return {
    ...expectation,
    pending: { ...PASS_THROUGH, cancel: () => expectation.pending.cancel() },
    upstream: (outgoing, sink) => context.runInAsyncScope(() => sendToMock(expectation, outgoing, sink)),
  }
}
