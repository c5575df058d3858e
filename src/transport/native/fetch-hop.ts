// Turns one request of a native fetch, which FetchInterceptor hands over, into an exchange. No redirect is followed.
import type { HttpRequestEventMap } from '@mswjs/interceptors'
import type { PendingRequest } from '../../http/exchange.ts'
import { HttpHeaders, type HeaderPair } from '../../http/headers.ts'
import { nextTurn } from '../../support/clock.ts'
import { once } from '../../support/lazy.ts'
import { Gate } from '../gate.ts'
import { IncomingBody, type BodySource } from '../incoming-body.ts'
import { openExchange } from '../open-exchange.ts'
import { NativeSink } from './native-sink.ts'
import { viaNativeFetch, type NativeCall } from './fetch-upstream.ts'
import { fetchPackage, replacementFor } from './interceptors.ts'

export interface Hop extends Omit<NativeCall, 'codings'> {
  pending: PendingRequest
  /** The client's options, which may include some that only its runtime knows. */
  init: RequestInit
  signal: AbortSignal
  /** A Request does not say whether its body has a length. An 'unknown' body gets a length if it comes all at once. */
  bodyKind: 'whole' | 'stream' | 'unknown'
}

export interface HopResult {
  response: Response
  /** The request's body, which a redirect may have to send again. */
  body: IncomingBody
  /** The headers that described the body before it was decoded. */
  outdated: HeaderPair[]
}

interface State extends Hop {
  body?: IncomingBody
  sink?: NativeSink
}

const states = new WeakMap<object, State>()

/** Reads the body of a Request at the pace of whoever takes it. */
class BodyReader implements BodySource {
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>
  readonly #gate = new Gate()

  constructor(stream: ReadableStream<Uint8Array>) {
    this.#reader = stream.getReader()
  }

  pause(): void {
    void this.#gate.shut()
  }

  resume(): void {
    this.#gate.open()
  }

  async readInto(body: IncomingBody): Promise<void> {
    for (let next = await this.#reader.read(), count = 1; !next.done; next = await this.#reader.read(), count++) {
      body.take(Buffer.from(next.value))
      // A source that is always ready must not keep the answer from coming.
      await (this.#gate.opened ?? (count % 64 === 0 && nextTurn()))
    }
    body.finish()
  }

  cancel(): void {
    this.#reader.cancel().catch(() => {})
    this.resume()
  }
}

async function answer({ request, controller }: HttpRequestEventMap['request'][0]): Promise<void> {
  const { getRawRequest, RequestController } = fetchPackage()
  const state = states.get(getRawRequest(request) as object)!
  const { runtime, pending, signal, bodyKind } = state
  const url = new URL(request.url)
  const head = { method: request.method, uri: url.href, headers: new HttpHeaders([...request.headers]) }
  const codings = runtime.decodes(head.headers, state.init)

  const outcome = new Gate()
  const settled = outcome.shut()
  const conclude = (act: () => void): void => {
    if (controller.readyState === RequestController.PENDING) act()
    outcome.open()
  }
  const sink: NativeSink = (state.sink = new NativeSink(runtime, head, codings, {
    respond: (response) => conclude(() => controller.respondWith(response)),
    reject: (reason) =>
      conclude(() => {
        reader?.cancel()
        controller.errorWith(reason)
      }),
    leave: () => abort(),
  }))
  const reader = request.body ? new BodyReader(request.body) : undefined
  const body = (state.body = new IncomingBody(reader, head, sink))
  const outgoing = { method: head.method, target: url.pathname + url.search, headers: head.headers, body }
  const { exchange, abort } = openExchange(head, outgoing, sink, viaNativeFetch({ ...state, codings }))
  const giveUp = (reason: unknown): void => {
    abort()
    reader?.cancel()
    sink.abort(reason)
  }
  if (signal.aborted) return giveUp(signal.reason)
  signal.addEventListener('abort', () => giveUp(signal.reason), { once: true })

  if (bodyKind === 'whole') void body.whole()
  const reading = reader?.readInto(body).catch(giveUp)
  if (bodyKind !== 'stream') await (bodyKind === 'whole' ? reading : reading && Promise.race([reading, nextTurn()]))
  if (reader && body.complete && bodyKind !== 'stream')
    head.headers.set('content-length', String((await body.whole()).length))
  if (!sink.isOver) pending.answer(exchange)
  await settled
}

const interceptedFetch = once(() => {
  const { FetchInterceptor } = fetchPackage()
  const interceptor = new FetchInterceptor()
  const intercepted = replacementFor<typeof fetch>('fetch', FetchInterceptor.symbol, interceptor)
  // Without this listener, a fault of ours would reach the client as a made-up 500.
  interceptor.on('unhandledException', ({ error, controller }) => controller.errorWith(error))
  // oxlint-disable-next-line typescript/no-misused-promises -- The interceptor awaits its listeners.
  interceptor.on('request', answer)
  return intercepted
})

/** `request` must have `redirect: 'manual'`. */
export async function sendHop(request: Request, hop: Hop): Promise<HopResult> {
  const state: State = { ...hop }
  states.set(request, state)
  const response = await interceptedFetch()(request)
  const { fields, isDecoded } = state.sink!.withheld!
  if (!isDecoded) for (const [name, value] of fields) response.headers.append(name, value)
  return { response, body: state.body!, outdated: isDecoded ? fields : [] }
}
