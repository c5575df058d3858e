// Ties each undici request, and so each fetch, to the async context that made it.
import { createRequire } from 'node:module'
import type { Answerer, PendingRequest } from '../../http/exchange.ts'
import { announceStream } from './http2.ts'
import { PASS_THROUGH } from '../open-exchange.ts'
import { hiddenField } from '../../support/values.ts'
import { inUpstream, type Patches } from '../patches.ts'

export interface UndiciRequest {
  method: string
  origin: string | URL
  path: string
  /** undici calls it just before it writes the request. */
  onConnect?: (...args: unknown[]) => unknown
}

/** In the place of a pending request, for a proxy's tunnel. That is no request of its own: the ones in it are. */
export const TUNNEL: PendingRequest = { ...PASS_THROUGH }

interface Dispatcher {
  dispatch(options: object, handler: unknown): unknown
}

/** A request that a dispatcher has taken, and that undici has not made its own object for yet. */
interface Dispatched {
  pending: PendingRequest | undefined
}

const DISPATCHED = Symbol('cassette-vcr request')
const GLOBAL_DISPATCHERS = [1, 2].map((version) => Symbol.for(`undici.globalDispatcher.${version}`))

/** One for each copy of undici in the process. They outlive an eject, so that they are searched for only once. */
const dispatcherBases = new Set<Dispatcher>()
const knownRequestClasses = new WeakSet<object>()

function dispatcherBaseOf(dispatcher: unknown): Dispatcher | undefined {
  for (
    let prototype = dispatcher;
    typeof prototype === 'object' && prototype !== null;
    prototype = Object.getPrototypeOf(prototype)
  ) {
    if (['dispatch', 'destroyed', 'closed'].every((key) => Object.hasOwn(prototype as object, key)))
      return prototype as Dispatcher
  }
  return undefined
}

function findDispatcherBases(): Dispatcher[] {
  const candidates = GLOBAL_DISPATCHERS.map((key): unknown => Reflect.get(globalThis, key))
  const { cache } = createRequire(__filename)
  for (const file of Object.keys(cache)) {
    if (file.endsWith('dispatcher-base.js'))
      candidates.push((cache[file]?.exports as { prototype?: unknown } | undefined)?.prototype)
  }
  return candidates.flatMap((candidate) => dispatcherBaseOf(candidate) ?? [])
}

const cappedPools = new WeakMap<Dispatcher, boolean>()

function isCappedPool(dispatcher: Dispatcher): boolean {
  if (!cappedPools.has(dispatcher)) cappedPools.set(dispatcher, Boolean(hiddenField(dispatcher, 'connections')))
  return cappedPools.get(dispatcher)!
}

/** Before version 7, undici does not say on any channel which request an HTTP/2 stream is for. */
function announceWhenWritten(request: UndiciRequest, pending: PendingRequest): void {
  const { onConnect } = request
  if (typeof onConnect !== 'function') return
  request.onConnect = (...args) => {
    const result = onConnect.apply(request, args)
    if (!Reflect.get(request, 'aborted')) announceStream(pending)
    return result
  }
}

let current: Dispatched | undefined
let handedOver: Dispatched | undefined

/** The request that `dispatch` makes began earlier, as `pending`. */
export function begunAs(pending: PendingRequest, dispatch: () => void): void {
  const begun = (current = handedOver = { pending } as Dispatched)
  try {
    dispatch()
  } finally {
    current = handedOver = undefined
    begun.pending?.cancel()
  }
}

/** Returns the function that finds the pending request for one of undici's. */
export function followUndiciRequests(
  patches: Patches,
  answerer: Answerer,
  isTunnel: (request: UndiciRequest) => boolean,
): (request: UndiciRequest) => PendingRequest | undefined {
  const pendings = new WeakMap<UndiciRequest, PendingRequest>()

  // A pool with a connection cap creates a queued request much later, in the context of whichever request made room.
  const watch = (base: Dispatcher): void =>
    patches.replace(
      base,
      'dispatch',
      (dispatch) =>
        function (this: Dispatcher, options, handler) {
          if (typeof options !== 'object' || options === null) return dispatch.call(this, options, handler)
          const marked: { [DISPATCHED]?: Dispatched } = options
          const isNew = !marked[DISPATCHED]?.pending && isCappedPool(this)
          const outer = current
          current = isNew ? { pending: answerer.begin() } : (marked[DISPATCHED] ?? handedOver)
          try {
            return dispatch.call(this, isNew ? { ...options, [DISPATCHED]: current } : options, handler)
          } finally {
            current = outer
          }
        },
    )
  for (const base of dispatcherBases) watch(base)

  patches.subscribe<{ request: UndiciRequest }>('undici:request:create', ({ request }) => {
    const requestClass = Object.getPrototypeOf(request) as object
    if (!knownRequestClasses.has(requestClass)) {
      knownRequestClasses.add(requestClass)
      for (const base of findDispatcherBases()) if (!dispatcherBases.has(base) && dispatcherBases.add(base)) watch(base)
    }
    const queued = current?.pending
    if (current) current.pending = undefined
    if (isTunnel(request)) {
      queued?.cancel()
      return void pendings.set(request, TUNNEL)
    }
    const pending = queued ?? (inUpstream() ? PASS_THROUGH : answerer.begin())
    pendings.set(request, pending)
    announceWhenWritten(request, pending)
  })
  for (const ending of ['error', 'trailers'])
    patches.subscribe<{ request: UndiciRequest }>(`undici:request:${ending}`, ({ request }) =>
      pendings.get(request)?.cancel(),
    )
  return (request) => pendings.get(request)
}
