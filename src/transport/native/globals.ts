// The global fetch and WebSocket of Bun and Deno. Nothing below them can be patched, so they are wrapped at import and for
// good: an SDK that takes a reference before the insert then takes ours. With nothing intercepting, calls pass through.
import type { Answerer } from '../../http/exchange.ts'
import { isPlainObject } from '../../support/values.ts'
import type { Patches } from '../patches.ts'
import { fetchThrough, type Fetch } from './fetch.ts'
import { markAsOwn, markingAsOwn } from './own-traffic.ts'
import { nativeRuntime, type NativeRuntime } from './runtime.ts'
import { headFor, watchUnseen } from './unseen.ts'
import { isInterceptedSocket, openWebSocket } from './websocket.ts'

type SocketClass = new (...args: unknown[]) => object

let answerer: Answerer | undefined

const addressOf = (input: unknown): URL | null => URL.parse(input instanceof Request ? input.url : String(input))

function wrapFetch(runtime: NativeRuntime): void {
  const native = globalThis.fetch
  const mock = Symbol.for('fetch-interceptor') in globalThis ? '@mswjs/interceptors (msw, nock)' : undefined
  const below = { runtime, fetch: markingAsOwn(native), mock }
  const fetch: Fetch = (input, init) =>
    answerer && /^https?:$/.test(addressOf(input)?.protocol ?? '')
      ? fetchThrough(below, answerer, input, init)
      : below.fetch(input, init)
  // For members such as Bun's `preconnect`.
  globalThis.fetch = Object.setPrototypeOf(fetch, native) as typeof globalThis.fetch
}

function wrapWebSocket(runtime: NativeRuntime): void {
  const Native = Reflect.get(globalThis, 'WebSocket') as SocketClass
  const isInstance = (candidate: object): boolean => isInterceptedSocket(candidate) || candidate instanceof Native
  const value: SocketClass = new Proxy(Native, {
    get: (target, key, receiver): unknown =>
      key === Symbol.hasInstance && receiver === value ? isInstance : Reflect.get(target, key),
    construct(target, args: unknown[], newTarget) {
      const [url, options] = args
      const native = (): object => markAsOwn(Reflect.construct(target, args, newTarget) as object)
      if (!answerer || !/^(?:ws|http)s?:$/.test(addressOf(url)?.protocol ?? '') || answerer.ignores(String(url)))
        return native()
      const unsupported =
        newTarget !== value
          ? 'a subclass of WebSocket'
          : ['proxy', 'client', 'agent']
              .filter((key) => isPlainObject(options) && options[key])
              .map((key) => `a WebSocket with the option ${key}`)[0]
      if (!unsupported) return openWebSocket(runtime, url, options)
      const refusal = answerer.slipped(headFor(url), unsupported)
      if (refusal) throw refusal
      return native()
    },
  })
  Object.defineProperty(globalThis, 'WebSocket', { value, writable: true, configurable: true })
}

/** Does nothing on Node. */
export function wrapNativeGlobals(): void {
  if (!nativeRuntime) return
  wrapFetch(nativeRuntime)
  wrapWebSocket(nativeRuntime)
}

export function interceptNative(patches: Patches, given: Answerer): void {
  answerer = given
  patches.onUndo(() => (answerer = undefined))
  watchUnseen(patches, given)
}
