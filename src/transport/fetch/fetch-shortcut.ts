// Answers the global fetch straight from a cassette, which skips the socket, both HTTP parsers and most of fetch.
// Any call for which the caller could notice a difference is passed on to Node's fetch.
import { AsyncResource } from 'node:async_hooks'
import events from 'node:events'
import type { Answerer, Exchange, Shortcut } from '../../http/exchange.ts'
import type { HttpRequest } from '../../http/messages.ts'
import { setImmediate } from '../../support/clock.ts'
import { begunAs } from '../clients/undici-requests.ts'
import { IncomingBody } from '../incoming-body.ts'
import { isNodesFetch, isSupportedSignal } from '../internals/undici.ts'
import { openExchange, type Upstream } from '../open-exchange.ts'
import { unpatched, type Patches } from '../patches.ts'
import { CallLine } from './call-line.ts'
import { plainRequest } from './fetch-request.ts'
import type { FetchClient } from './fetch-sink.ts'
import { holdingDispatch } from './held-dispatch.ts'
import { suitsFetch, UndiciSink } from './undici-sink.ts'
import { unwatchedAgent } from './unwatched.ts'

/** Node's fetch sets the same limit, so that many calls can share a signal without a warning. */
const MOST_LISTENERS = 1500

/** With an empty query, the question mark stays in the response's URL, but may be missing from the request. */
const EMPTY_QUERY = /^[^#?]*\?(?:#|$)/

const NO_UPSTREAM: Upstream = () => {
  throw new Error('A replay is not forwarded')
}

/** One call of fetch. */
interface Call {
  shortcut: Shortcut
  signal: AbortSignal | undefined
}

/** Returns the function that stops listening. */
function onAbortOf(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal) events.setMaxListeners(MOST_LISTENERS, signal)
  signal?.addEventListener('abort', listener, { once: true })
  return () => signal?.removeEventListener('abort', listener)
}

function exchangeFor(
  request: HttpRequest,
  { signal }: Call,
  caller: Omit<FetchClient, 'leave'>,
): { exchange: Exchange; stopListening: () => void } {
  const { method, uri, headers } = request
  const leave = (): void => {
    abort()
    sink.onEnd?.()
  }
  const sink = new UndiciSink(request, signal, { respond: caller.respond, reject: caller.reject, leave })
  const outgoing = { method, target: uri, headers, body: new IncomingBody(undefined, request, sink) }
  const { exchange, abort } = openExchange(request, outgoing, sink, NO_UPSTREAM)
  sink.onEnd = onAbortOf(signal, () => {
    abort()
    sink.abort(signal!.reason)
  })
  return { exchange, stopListening: sink.onEnd }
}

/** Replays the answer to a request. Returns undefined if the cassette has no answer that suits the shortcut. */
function replayed(call: Call, request: HttpRequest, send?: () => Promise<Response>): Promise<Response> | undefined {
  const play = call.shortcut.find(request, suitsFetch)
  if (!play) return undefined
  const context = call.shortcut.mayDecline ? new AsyncResource('cassette-vcr') : undefined
  return new Promise((respond, reject) => {
    const { exchange, stopListening } = exchangeFor(request, call, { respond, reject })
    play(exchange, () => {
      stopListening()
      respond(context!.runInAsyncScope(send!))
    })
  })
}

/** A call whose request is known, and has not been sent. */
interface Unsent {
  request: HttpRequest | Promise<HttpRequest | undefined>
  /** Hands the call to Node's fetch after all. */
  send(): Promise<Response>
}

function answerUnsent(call: Call, unsent: Unsent, request: HttpRequest | undefined): Promise<Response> {
  const send = (): Promise<Response> => {
    let response: Promise<Response> | undefined
    begunAs(call.shortcut, () => void (response = unsent.send()))
    return response!
  }
  return (request && replayed(call, request, send)) ?? send()
}

/** Waits a turn before answering. Live, a call that is aborted so early is mostly not sent, so it spends no answer. */
function answerInTurn(call: Call, unsent: Unsent, line: CallLine): Promise<Response> {
  const { shortcut, signal } = call
  return new Promise((resolve, reject) => {
    const stopListening = onAbortOf(signal, () => reject(signal!.reason))
    const answer = (request: HttpRequest | undefined): void => {
      stopListening()
      if (signal?.aborted) shortcut.abandon(request)
      else resolve(answerUnsent(call, unsent, request))
    }
    const { request } = unsent
    line.join(() => ('then' in request ? request.then(answer).catch(reject) : answer(request)), reject)
  })
}

/** Returns the signal of a call, or null if only Node's fetch can deal with the call's URL, signal or options. */
function signalOf({ 0: input, 1: init }: unknown[]): AbortSignal | undefined | null {
  const options = (init ?? {}) as RequestInit
  const request = typeof input === 'string' || input instanceof URL ? undefined : (input as Request | undefined)
  if (options.integrity || request?.integrity || EMPTY_QUERY.test(request?.url ?? String(input))) return null
  const signal = options.signal === undefined ? request?.signal : options.signal
  if (signal === undefined || signal === null) return undefined
  return isSupportedSignal(signal) && !signal.aborted ? signal : null
}

/** Copies the arguments, because the caller may change its URL and headers once the call has returned. */
function asCalled([input, init]: unknown[]): [string, RequestInit] {
  const options = { ...(init as RequestInit | undefined) }
  const { headers } = options
  if (headers)
    options.headers = headers instanceof Headers ? new Headers(headers) : { ...(headers as Record<string, string>) }
  return [String(input), options]
}

export function shortenFetch(patches: Patches, answerer: Answerer): void {
  if (!isNodesFetch(unpatched(globalThis.fetch))) return
  /** Counts the calls that undici may not have announced yet. A later call must not take their recorded answers. */
  let passedOn = 0
  const line = new CallLine()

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
      const agent = passedOn === 0 ? unwatchedAgent() : undefined
      const signal = agent ? signalOf(args) : null
      if (signal === null) line.release()
      if (!agent || signal === null) return passOn(fetch(...args), shortcut)
      const call = { shortcut, signal }
      const request = plainRequest(fetch, args)
      const isPrompt = !signal && line.isEmpty
      if (request && isPrompt && !shortcut.mayDecline)
        return replayed(call, request) ?? passOn(fetch(...args), shortcut)
      if (request) {
        const copy = asCalled(args)
        const unsent = { request, send: () => fetch(...copy) }
        return isPrompt ? answerUnsent(call, unsent, request) : answerInTurn(call, unsent, line)
      }
      const { fetched, held } = holdingDispatch(agent, () => fetch(...args), line.release)
      if (!held) return passOn(fetched, shortcut)
      // If the cassette answers, nobody awaits Node's promise, but an abort still rejects it.
      fetched.catch(() => {})
      const send = (): Promise<Response> => (held.release(), fetched)
      return answerInTurn(call, { request: held.request, send }, line)
    }
  })
}
