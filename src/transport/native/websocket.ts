// The global WebSocket of Bun and Deno. WebSocketInterceptor gives the client its socket. Behind it is a socket of
// `ws`, which goes over node:http, and so is recorded and replayed as on Node.
import { AsyncLocalStorage } from 'node:async_hooks'
import type { EventEmitter } from 'node:events'
import type { WebSocketConnectionData } from '@mswjs/interceptors/WebSocket'
import { LONGEST_REASON, ws } from '../../http/websocket.ts'
import { soon } from '../../support/clock.ts'
import { once } from '../../support/lazy.ts'
import { isPlainObject } from '../../support/values.ts'
import { replacementFor, webSocketPackage } from './interceptors.ts'
import type { NativeRuntime } from './runtime.ts'

/** The options that both runtimes accept as the second argument, in place of the protocols. */
interface SocketOptions {
  protocols?: string | string[]
  protocol?: string
  headers?: ConstructorParameters<typeof Headers>[0]
  tls?: object
}

/** The socket that the client holds. */
interface Socket extends EventTarget {
  url: string
  protocol: string
  binaryType: string
  readyState: number
}

type WsSocket = EventEmitter & { protocol: string } & Record<
    'send' | 'close' | 'ping' | 'pong' | 'terminate',
    (...args: unknown[]) => void
  >

const [CLOSING, CLOSED] = [2, 3]
const ABNORMAL = 1006

const starts = new WeakMap<object, (connection: WebSocketConnectionData) => Promise<void>>()

const socketClass = once(() => {
  const { WebSocketInterceptor } = webSocketPackage()
  const interceptor = new WebSocketInterceptor()
  const Intercepted = replacementFor<new (url: unknown, protocols: unknown) => Socket>(
    'WebSocket',
    WebSocketInterceptor.symbol,
    interceptor,
  )
  // oxlint-disable-next-line typescript/no-misused-promises -- The interceptor awaits its listeners.
  interceptor.on('connection', (connection) => starts.get(connection.client.socket as object)!(connection))
  return Intercepted
})

export const isInterceptedSocket = (candidate: object): boolean => starts.has(candidate)

function binaryAs(type: string, data: Buffer): unknown {
  if (type === 'nodebuffer') return Buffer.from(data)
  const copy = new Uint8Array(data)
  return type === 'blob' ? new Blob([copy]) : copy.buffer
}

/** Both runtimes have these classes, and Node's types do not. */
const newEvent = (name: 'CloseEvent' | 'ErrorEvent', type: string, init: object): Event =>
  new (Reflect.get(globalThis, name) as new (type: string, init: object) => Event)(type, init)

/** Returns a function that runs tasks in order, awaiting each, in the async context of this call. */
function inOrder(first: Promise<unknown>): (task: () => unknown) => void {
  const inContext = AsyncLocalStorage.snapshot()
  let last = first
  return (task) => void (last = last.then(() => inContext(task)))
}

/** Resolves when the handshake is over. The interceptor then opens the client's socket, unless the client closed it. */
function join(
  runtime: NativeRuntime,
  socket: Socket,
  behind: WsSocket,
  { client }: WebSocketConnectionData,
): Promise<void> {
  const handshake = new Promise<void>((resolve) => behind.once('open', resolve).once('close', resolve))
  let start!: () => void
  const toClient = inOrder(new Promise<void>((resolve) => (start = resolve)))
  let hasOpened = false
  socket.addEventListener('open', () => start())

  behind.on('open', () => {
    hasOpened = true
    // The client has closed already, and will get no open event.
    if (socket.readyState >= CLOSING) start()
  })
  behind.on('message', (data: Buffer, isBinary: boolean) =>
    toClient(() => client.send((isBinary ? binaryAs(socket.binaryType, data) : data.toString()) as string)),
  )
  const fail = (error: Error): void => {
    if (!hasOpened) {
      socket.readyState = CLOSED
      start()
    }
    toClient(() => socket.dispatchEvent(newEvent('ErrorEvent', 'error', { message: error.message, error })))
  }
  behind.on('error', fail)
  behind.on('close', (code: number, reason: Buffer) => {
    if (code === ABNORMAL && hasOpened && runtime.failedSocket.isDropAnError) fail(new Error('Unexpected EOF'))
    toClient(() => {
      socket.readyState = CLOSED
      const init = {
        code: code === ABNORMAL ? runtime.failedSocket.code : code,
        reason: reason.toString(),
        wasClean: code !== ABNORMAL,
      }
      socket.dispatchEvent(newEvent('CloseEvent', 'close', init))
    })
  })
  return handshake
}

export function openWebSocket(runtime: NativeRuntime, url: unknown, second: unknown): object {
  const options: SocketOptions = isPlainObject(second) ? second : { protocols: second as string[] }
  const protocols = options.protocols ?? options.protocol
  const socket = Object.assign(new (socketClass())(url, protocols), { binaryType: runtime.binaryType })
  const headers = { ...runtime.socketHeaders(), ...Object.fromEntries(new Headers(options.headers)) }
  const behind = new (ws().WebSocket)(socket.url, protocols, {
    ...options.tls,
    headers,
    perMessageDeflate: false,
  }) as WsSocket
  const toServer = inOrder(Promise.resolve())
  // The interceptor takes the first subprotocol that was offered. This listener comes before the client's.
  socket.addEventListener('open', () => (socket.protocol = behind.protocol))

  starts.set(socket, (connection) => {
    connection.client.addEventListener('message', ({ data }: { data: unknown }) =>
      toServer(async () => behind.send(data instanceof Blob ? await data.arrayBuffer() : data, () => {})),
    )
    return join(runtime, socket, behind, connection)
  })

  // The interceptor's `close` would not wait for the server. A message sent just before arrives a microtask later.
  const closing = (last: () => void): void => {
    if (socket.readyState >= CLOSING) return
    socket.readyState = CLOSING
    soon(() => toServer(last))
  }
  return Object.assign(
    socket,
    {
      close(code?: number, reason?: string) {
        if (code !== undefined && !(code >= 3000 && code <= 4999) && !runtime.reservedCloseCode.test(String(code)))
          throw new DOMException(
            'The close code must be either 1000 or in the range of 3000 to 4999',
            'InvalidAccessError',
          )
        closing(() =>
          behind.close(code ?? (reason ? 1000 : undefined), reason && Buffer.from(reason).subarray(0, LONGEST_REASON)),
        )
      },
    },
    runtime.hasPingAndTerminate && {
      terminate: () => closing(() => behind.terminate()),
      ping: (data: unknown) => toServer(() => behind.ping(data, undefined, () => {})),
      pong: (data: unknown) => toServer(() => behind.pong(data, undefined, () => {})),
    },
  )
}
