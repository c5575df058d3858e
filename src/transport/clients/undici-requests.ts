// Ties each undici request, and so each fetch, to the async context that made it.
import type { Answerer, PendingRequest } from '../../http/exchange.ts'
import { announceStream } from './http2.ts'
import { PASS_THROUGH } from '../open-exchange.ts'
import { beforeWriting, findDispatcherBases, isCappedPool, type Dispatcher } from '../internals/undici.ts'
import { CallScoped, inUpstream, type Patches } from '../patches.ts'

export interface UndiciRequest {
  method: string
  origin: string | URL
  path: string
}

/** Marks the CONNECT of a proxy agent, which is not decided by itself. The requests in its tunnel are. */
export const TUNNEL: PendingRequest = { ...PASS_THROUGH }

/** A request that a dispatcher has taken, and that undici has not made its own object for yet. */
interface Dispatched {
  pending: PendingRequest | undefined
}

const DISPATCHED = Symbol('cassette-vcr request')

/** Each copy of undici has one base. The bases outlive an eject, so that they are searched for only once. */
const dispatcherBases = new Set<Dispatcher>()
const knownRequestClasses = new WeakSet<object>()

const current = new CallScoped<Dispatched>()
const handedOver = new CallScoped<Dispatched>()

/** Runs `dispatch`, and ties the request that it makes to `pending`, which began earlier. */
export function begunAs(pending: PendingRequest, dispatch: () => void): void {
  const begun: Dispatched = { pending }
  try {
    handedOver.during(begun, () => current.during(begun, dispatch))
  } finally {
    begun.pending?.cancel()
  }
}

/** Returns the function that finds our pending request for a request object of undici's. */
export function followUndiciRequests(
  patches: Patches,
  answerer: Answerer,
  isTunnel: (request: UndiciRequest) => boolean,
): (request: UndiciRequest) => PendingRequest | undefined {
  const pendings = new WeakMap<UndiciRequest, PendingRequest>()

  // A pool with a connection cap creates a queued request much later, in the context of whichever request made room.
  const following = (dispatch: Dispatcher['dispatch']): typeof dispatch =>
    function (this: Dispatcher, options, handler) {
      if (typeof options !== 'object' || options === null) return dispatch.call(this, options, handler)
      const marked: { [DISPATCHED]?: Dispatched } = options
      const isNew = !marked[DISPATCHED]?.pending && isCappedPool(this)
      const dispatched = isNew ? { pending: answerer.begin() } : (marked[DISPATCHED] ?? handedOver.value)
      const passed = isNew ? { ...options, [DISPATCHED]: dispatched } : options
      return current.during(dispatched, () => dispatch.call(this, passed, handler))
    }
  const watch = (base: Dispatcher): unknown => patches.replace(base, 'dispatch', following)
  for (const base of dispatcherBases) watch(base)

  patches.subscribe<{ request: UndiciRequest }>('undici:request:create', ({ request }) => {
    const requestClass = Object.getPrototypeOf(request) as object
    if (!knownRequestClasses.has(requestClass)) {
      knownRequestClasses.add(requestClass)
      for (const base of findDispatcherBases()) if (!dispatcherBases.has(base) && dispatcherBases.add(base)) watch(base)
    }
    const queued = current.value?.pending
    if (current.value) current.value.pending = undefined
    if (isTunnel(request)) {
      queued?.cancel()
      return void pendings.set(request, TUNNEL)
    }
    const pending = queued ?? (inUpstream() ? PASS_THROUGH : answerer.begin())
    pendings.set(request, pending)
    beforeWriting(request as object, () => announceStream(pending))
  })
  for (const ending of ['error', 'trailers'])
    patches.subscribe<{ request: UndiciRequest }>(`undici:request:${ending}`, ({ request }) =>
      pendings.get(request)?.cancel(),
    )
  return (request) => pendings.get(request)
}
