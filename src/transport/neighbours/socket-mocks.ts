// Mocks that take over real sockets, as msw 3 and nock 15 do through @mswjs/interceptors.
import net from 'node:net'
import { handleOf } from '../internals/sockets.ts'
import { unpatched } from '../patches.ts'
import { VirtualSocket } from '../wire/virtual-socket.ts'

/** What all copies of @mswjs/interceptors share on the global object. */
interface Shared {
  __MSW_INTERCEPTORS_REGISTRY?: Map<symbol, { readyState?: string }>
  /** The mock ignores the first connection that is opened inside `run`. `consume` cancels that exemption. */
  __MSW_INTERNAL_CONNECTION_CONTEXT?: { run<T>(task: () => T): T; consume(): boolean }
}

/** How a warning names such a mock. */
export const MSW_FAMILY = '@mswjs/interceptors (msw, nock)'

const shared = globalThis as Shared
const SOCKET_INTERCEPTOR = Symbol.for('socket-interceptor')

/** A wrong guess lets nothing out. Either the mock is asked in vain, or `mockBehind` notices it later. */
export const isSocketMockOn = (): boolean =>
  shared.__MSW_INTERNAL_CONNECTION_CONTEXT !== undefined &&
  (shared.__MSW_INTERCEPTORS_REGISTRY?.get(SOCKET_INTERCEPTOR)?.readyState === 'ACTIVE' ||
    // The registry has only the copy that started last.
    Function.prototype.toString
      .call(unpatched(Reflect.get(net.Socket.prototype, 'connect')))
      .includes('__MSW_INTERNAL_CONNECTION_CONTEXT'))

/** Lets the connection that `dial` opens bypass the mock. `dial` calls `done` once it has connected or failed. */
export function pastSocketMocks<T>(dial: (done: () => void) => T): T {
  const context = isSocketMockOn() ? shared.__MSW_INTERNAL_CONNECTION_CONTEXT : undefined
  return context ? context.run(() => dial(() => void context.consume())) : dial(() => {})
}

/** Names what stands between this socket and the network, if anything does. */
export function mockBehind(socket: object): string | undefined {
  if (socket instanceof VirtualSocket) return undefined
  if (Object.hasOwn(socket, '_writeGeneric')) return MSW_FAMILY
  const isReal = Boolean(handleOf(socket)) && socket.constructor.name !== 'MockHttpSocket'
  return isReal ? undefined : `the agent or mock that made a ${socket.constructor.name}`
}
