// Wraps the global fetch and WebSocket of Bun and Deno, below which nothing can be patched. They stay wrapped from the
// import on, so that an SDK that keeps a reference gets ours. While nothing intercepts, calls pass through.
import { isPlainObject, propertyOf } from '../../support/values.ts'
import { MSW_FAMILY } from '../neighbours/socket-mocks.ts'
import { currentAnswerer } from '../open-exchange.ts'
import { fetchThrough, type Fetch } from './fetch.ts'
import { markAsOwn, markingAsOwn } from './own-traffic.ts'
import type { NativeRuntime } from './runtime.ts'
import { headFor } from './unseen.ts'
import { isInterceptedSocket, openWebSocket } from './websocket.ts'

type SocketClass = new (...args: unknown[]) => object

const WITHOUT_SCHEME = /^(?!(?:data|blob|file|about|s3):)[^:]+:(?!\/)/

/** Bun also takes any object with a `url`. */
const addressOf = (input: unknown): URL | null => URL.parse(String(propertyOf(input, 'url') ?? input))

function wrapFetch(runtime: NativeRuntime): void {
  const native = globalThis.fetch
  const mock = Symbol.for('fetch-interceptor') in globalThis ? MSW_FAMILY : undefined
  const below = { runtime, fetch: markingAsOwn(native), mock }
  const fetch: Fetch = (input, init) => {
    const answerer = currentAnswerer()
    if (!answerer) return below.fetch(input, init)
    const address = addressOf(input)
    if (/^https?:$/.test(address?.protocol ?? '')) return fetchThrough(below, answerer, input, init)
    if (runtime.impliesHttp && address && WITHOUT_SCHEME.test(address.href)) {
      const url = `http://${address.href}`
      return fetchThrough(below, answerer, input instanceof Request ? new Request(url, input) : url, init)
    }
    // This call is not marked as ours, so that there is a warning if the runtime does reach a server with it.
    if (address?.protocol !== 's3:') return native(input, init)
    const refusal = answerer.slipped(headFor(address, init?.method), 'a fetch of an s3: URL')
    return refusal ? Promise.reject(refusal) : below.fetch(input, init)
  }
  // The wrapper inherits members such as Bun's `preconnect`.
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
      const answerer = currentAnswerer()
      const native = (): object => markAsOwn(Reflect.construct(target, args, newTarget) as object)
      if (!answerer || !/^(?:ws|http)s?:$/.test(addressOf(url)?.protocol ?? '') || answerer.ignores(String(url)))
        return native()
      const option = ['proxy', 'client', 'agent'].find((key) => isPlainObject(options) && options[key])
      const unsupported =
        newTarget === value ? option && `a WebSocket with the option ${option}` : 'a subclass of WebSocket'
      if (!unsupported) return openWebSocket(runtime, url, options)
      const refusal = answerer.slipped(headFor(url), unsupported)
      if (refusal) throw refusal
      return native()
    },
  })
  Object.defineProperty(globalThis, 'WebSocket', { value, writable: true, configurable: true })
}

export function wrapNativeGlobals(runtime: NativeRuntime): void {
  wrapFetch(runtime)
  wrapWebSocket(runtime)
}
