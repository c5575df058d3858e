// The global fetch, for a call that a cassette answers. That skips the socket, both HTTP parsers and most of fetch itself.
// Whatever could make a difference to the caller is passed on to Node's fetch.
import events from 'node:events'
import type { Answerer, Exchange, Shortcut } from '../../http/exchange.ts'
import type { HttpRequest } from '../../http/messages.ts'
import { setImmediate } from '../../support/clock.ts'
import { begunAs } from '../clients/undici-requests.ts'
import { IncomingBody } from '../incoming-body.ts'
import { openExchange, type Upstream } from '../open-exchange.ts'
import { unpatched, type Patches } from '../patches.ts'
import { isOwnSignal, plainRequest } from './fetch-request.ts'
import { holdingDispatch, type HeldDispatch } from './held-dispatch.ts'
import { suitsFetch, UndiciSink } from './undici-sink.ts'
import { isNodesFetch, unwatchedAgent } from './unwatched.ts'

/** As Node's fetch allows, so that many calls can share a signal with no warning. */
const MOST_LISTENERS = 1500

const NO_UPSTREAM: Upstream = () => {
  throw new Error('A replay is not forwarded')
}

function exchangeFor(
  request: HttpRequest,
  signal: AbortSignal | undefined,
  respond: (response: Response) => void,
  reject: (reason: unknown) => void,
): Exchange {
  const { method, uri, headers } = request
  const leave = (): void => {
    abort()
    sink.onEnd?.()
  }
  const sink = new UndiciSink(request, signal, { respond, reject, leave })
  const outgoing = { method, target: uri, headers, body: new IncomingBody(undefined, request, sink) }
  const { exchange, abort } = openExchange(request, outgoing, sink, NO_UPSTREAM)
  if (!signal) return exchange
  const onAbort = (): void => {
    abort()
    sink.abort(signal.reason)
  }
  events.setMaxListeners(MOST_LISTENERS, signal)
  signal.addEventListener('abort', onAbort, { once: true })
  sink.onEnd = () => signal.removeEventListener('abort', onAbort)
  return exchange
}

/** Undefined if the cassette has no answer that suits. */
function replayed(
  shortcut: Shortcut,
  request: HttpRequest,
  signal: AbortSignal | undefined,
): Promise<Response> | undefined {
  const play = shortcut.find(request, suitsFetch)
  return play && new Promise((resolve, reject) => play(exchangeFor(request, signal, resolve, reject)))
}

function answerHeld(
  shortcut: Shortcut,
  held: HeldDispatch,
  fetched: Promise<Response>,
  signal: AbortSignal | undefined,
): Promise<Response> {
  const answer = (request: HttpRequest | undefined): Promise<Response> => {
    if (signal?.aborted) {
      shortcut.cancel()
      return fetched
    }
    const response = request && replayed(shortcut, request, signal)
    if (!response) begunAs(shortcut, () => held.release())
    return response ?? fetched
  }
  // Left behind, it still hears of an abort.
  fetched.catch(() => {})
  return 'then' in held.request ? held.request.then(answer) : answer(held.request)
}

/** Null for a call whose signal or options only Node's fetch can deal with. */
function signalOf([input, init]: unknown[]): AbortSignal | undefined | null {
  const options = (init ?? {}) as RequestInit
  const request = typeof input === 'string' || input instanceof URL ? undefined : (input as Request | undefined)
  if (options.integrity || request?.integrity) return null
  const signal = options.signal === undefined ? request?.signal : options.signal
  if (signal === undefined || signal === null) return undefined
  return isOwnSignal(signal) && !signal.aborted ? signal : null
}

export function shortenFetch(patches: Patches, answerer: Answerer): void {
  if (!isNodesFetch(unpatched(globalThis.fetch))) return
  /** Calls that undici may not have announced yet. A later one must not take the answer that was recorded for them. */
  let passedOn = 0

  patches.replace(globalThis, 'fetch', (fetch) => {
    const passOn = (fetched: Promise<Response>, shortcut: Shortcut): Promise<Response> => {
      shortcut.cancel()
      passedOn++
      setImmediate(() => passedOn--)
      return fetched
    }
    return (...args) => {
      const shortcut = answerer.beginShortcut()
      if (!shortcut) return fetch(...args)
      const [agent, signal] = [passedOn === 0 ? unwatchedAgent() : undefined, signalOf(args)]
      if (!agent || signal === null) return passOn(fetch(...args), shortcut)
      const request = plainRequest(fetch, args)
      if (request) return replayed(shortcut, request, signal) ?? passOn(fetch(...args), shortcut)
      const { fetched, held } = holdingDispatch(agent, () => fetch(...args))
      return held ? answerHeld(shortcut, held, fetched, signal) : passOn(fetched, shortcut)
    }
  })
}
