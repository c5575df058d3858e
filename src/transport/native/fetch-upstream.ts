// Sends a request to the real server with the native fetch, so that its TLS settings, proxy and client apply.
import { PassThrough, Readable } from 'node:stream'
import { toBuffer } from '../../http/bytes.ts'
import type { ResponseSink } from '../../http/exchange.ts'
import { HttpHeaders } from '../../http/headers.ts'
import type { ResponseHead } from '../../http/messages.ts'
import { isPermissionError, toError } from '../../support/errors.ts'
import type { IncomingBody } from '../incoming-body.ts'
import type { Upstream } from '../open-exchange.ts'
import type { ContentCoding, NativeRuntime } from './runtime.ts'

export interface NativeCall {
  runtime: NativeRuntime
  /** Calls the native fetch for this hop. `init` overrides the client's own options. */
  send(init: RequestInit): Promise<Response>
  /** The codings that the native fetch decodes, unless it can be told not to. */
  codings: ContentCoding[]
  /** The name of another mock that is between us and the native fetch. */
  mock: string | undefined
}

const nativeErrors = new WeakMap<Error, Error>()

/** Returns what the native fetch threw, if `error` was made from such an error. */
export const nativeErrorOf = (error: Error | undefined): Error | undefined => error && nativeErrors.get(error)

function streamOf(body: IncomingBody): ReadableStream {
  const stream = new PassThrough({ objectMode: true, highWaterMark: 1 })
  body.sendTo(
    (chunk) => new Promise((resolve) => stream.write(chunk, () => resolve())),
    () => stream.end(),
  )
  return Readable.toWeb(stream) as ReadableStream
}

function headOf(
  { status, statusText, headers: given, body }: Response,
  { runtime, codings }: NativeCall,
): ResponseHead {
  const headers = new HttpHeaders([...given])
  // The runtime may have decoded the body and still have left Content-Encoding in place.
  const isDecoded = body && !runtime.undecoded && codings.some((name) => name === headers.get('content-encoding'))
  const asSent = Buffer.from(statusText, runtime.statusTextEncoding).toString('latin1')
  return { status, statusText: asSent, headers, ...(isDecoded && { decompressed: true }) }
}

async function relay(response: Response, call: NativeCall, sink: ResponseSink, signal: AbortSignal): Promise<void> {
  sink.connected(call.mock)
  sink.start(headOf(response, call))
  for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
    if (signal.aborted) return
    await sink.write(toBuffer(chunk))
  }
  if (!signal.aborted) sink.end()
}

export const viaNativeFetch =
  (call: NativeCall): Upstream =>
  ({ method, headers, body }, sink) => {
    const aborting = new AbortController()
    const { signal } = aborting
    const send = async (): Promise<void> => {
      const content = body.isAbsent ? null : body.complete ? await body.whole() : streamOf(body)
      // The runtime sets the length of a whole body itself.
      const fields = [...headers].filter(([name]) => content === null || !body.complete || name !== 'content-length')
      // A runtime that is told not to decode no longer offers the codings, so we offer them.
      if (call.runtime.undecoded && call.codings.length > 0 && !headers.has('accept-encoding'))
        fields.push(['Accept-Encoding', call.codings.join(', ')])
      const init = { method, headers: fields, body: content, signal, redirect: 'manual', duplex: 'half' }
      await relay(await call.send({ ...init, ...call.runtime.undecoded } as unknown as RequestInit), call, sink, signal)
    }
    send().catch((thrown: unknown) => {
      if (signal.aborted) return
      const native = toError(thrown)
      const error = isPermissionError(native) ? native : call.runtime.networkError(native)
      nativeErrors.set(error, native)
      sink.fail(error)
    })
    return () => aborting.abort()
  }
