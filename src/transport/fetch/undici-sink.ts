// Makes the Response that Node's fetch would give, for an answer that passes `suitsFetch`.
import { isPlainValue, isToken } from '../../http/headers.ts'
import { hasBody, type HttpResponse, type RequestHead, type ResponseHead } from '../../http/messages.ts'
import { elapsed } from '../../support/clock.ts'
import { tieToSignal } from '../internals/undici.ts'
import { asFetched } from './fetch-response.ts'
import { FetchSink, type FetchClient } from './fetch-sink.ts'

/** On these statuses fetch follows a redirect, or sends again. */
const isSpecialStatus = (status: number): boolean =>
  status < 200 ||
  status > 599 ||
  (status >= 300 && status < 400 && status !== 304) ||
  [205, 401, 407, 421].includes(status)

export function suitsFetch({ status, statusText, headers, decompressed }: HttpResponse): boolean {
  if (isSpecialStatus(status) || !isPlainValue(statusText)) return false
  for (const pair of headers) if (!isToken(pair[0]) || !isPlainValue(pair[1])) return false
  const coding = headers.get('content-encoding')
  const framing = headers.get('transfer-encoding')
  return (decompressed ? coding === 'gzip' || coding === 'br' : !coding) && (!framing || framing === 'chunked')
}

function markTiming(url: string, status: number, size: number, startTime: number): void {
  const endTime = elapsed()
  const timing = {
    startTime,
    redirectStartTime: 0,
    redirectEndTime: 0,
    postRedirectStartTime: startTime,
    finalServiceWorkerStartTime: 0,
    finalNetworkRequestStartTime: startTime,
    finalNetworkResponseStartTime: endTime,
    endTime,
    encodedBodySize: size,
    decodedBodySize: size,
    finalConnectionTimingInfo: null,
  }
  // Fake timers may have replaced `performance` with an object that lacks this method.
  const mark = Reflect.get(performance, 'markResourceTiming') as ((...args: unknown[]) => void) | undefined
  mark?.call(performance, timing, url, 'fetch', globalThis, '', {}, status)
}

/** Answers one call of Node's fetch. */
export class UndiciSink extends FetchSink {
  readonly takesContent = true
  /** Runs when nothing more will come. */
  onEnd: (() => void) | undefined
  readonly #request: RequestHead
  readonly #signal: AbortSignal | undefined
  readonly #startedAt = elapsed()
  #status = 0
  #size = 0

  constructor(request: RequestHead, signal: AbortSignal | undefined, client: FetchClient) {
    super(client)
    this.#request = request
    this.#signal = signal
  }

  protected responseFor({ status, statusText, headers }: ResponseHead): Response {
    const { method, uri } = this.#request
    const signal = this.#signal
    // As from a socket, a read gets all that has come. An abort counts until the last read.
    const next = (): ReturnType<FetchSink['take']> => {
      signal?.throwIfAborted()
      return this.take(Infinity)
    }
    const response = new Response(hasBody(method, status) ? this.streamOf(next, 'bytes') : null, { status, statusText })
    const own = response.headers
    for (const pair of headers) own.append(pair[0].toLowerCase(), pair[1])
    if (signal) tieToSignal(response, signal)
    this.#status = status
    return asFetched(response, uri)
  }

  protected errorFor(cause: Error | undefined, hasStarted: boolean): Error {
    return new TypeError(hasStarted ? 'terminated' : 'fetch failed', { cause })
  }

  override write(chunk: Buffer): Promise<void> | undefined {
    this.#size += chunk.length
    return super.write(chunk)
  }

  override end(): void {
    if (!this.isOver && this.#status > 0) markTiming(this.#request.uri, this.#status, this.#size, this.#startedAt)
    // With a signal the body is not handed over at once, because each read has to check for an abort.
    if (!this.isOver && !this.#signal) this.handOver()
    super.end()
    this.onEnd?.()
  }
}
