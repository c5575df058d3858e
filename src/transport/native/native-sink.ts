import { pipeline, Readable, type Transform } from 'node:stream'
import { safeFieldValue, sendable, type HeaderPair } from '../../http/headers.ts'
import { hasBody, type RequestHead, type ResponseHead } from '../../http/messages.ts'
import { CassetteError } from '../../support/errors.ts'
import { zlib } from '../../support/lazy.ts'
import { FetchSink, type FetchClient } from '../fetch/fetch-sink.ts'
import { nativeErrorOf } from './fetch-upstream.ts'
import { fetchPackage } from './interceptors.ts'
import type { ContentCoding, NativeRuntime } from './runtime.ts'

/** Headers that are kept from FetchInterceptor, which would decode the body by them. */
interface Withheld {
  fields: HeaderPair[]
  isDecoded: boolean
}

function decoderFor(coding: ContentCoding, first: Buffer): Transform {
  const z = zlib()
  if (coding === 'deflate') return (first[0]! & 0x0f) === 8 ? z.createInflate() : z.createInflateRaw()
  if (coding === 'zstd') return (Reflect.get(z, 'createZstdDecompress') as () => Transform)()
  return coding === 'br' ? z.createBrotliDecompress() : z.createGunzip()
}

async function* decoded(
  chunks: AsyncGenerator<Buffer>,
  coding: ContentCoding,
  corrupt: () => Error,
): AsyncGenerator<Buffer> {
  const first = await chunks.next()
  if (first.done) return
  const decoder = decoderFor(coding, first.value)
  decoder.write(first.value)
  try {
    yield* pipeline(Readable.from(chunks), decoder, () => {}) as AsyncIterable<Buffer>
  } catch (error) {
    throw error instanceof TypeError ? error : corrupt()
  }
}

/** Answers one hop of a native fetch with the Response that the runtime would give. */
export class NativeSink extends FetchSink {
  /** This is set once the response has begun. */
  withheld: Withheld | undefined
  readonly #runtime: NativeRuntime
  readonly #request: RequestHead
  readonly #codings: ContentCoding[]

  /** `codings` lists the content codings to decode. */
  constructor(runtime: NativeRuntime, request: RequestHead, codings: ContentCoding[], client: FetchClient) {
    super(client)
    this.#runtime = runtime
    this.#request = request
    this.#codings = codings
  }

  async *#chunks(): AsyncGenerator<Buffer> {
    for (let pieces; (pieces = await this.take(1)).length > 0;) yield* pieces
  }

  #body(coding: ContentCoding | undefined): ReadableStream<Uint8Array> {
    if (!coding) return this.streamOf(() => this.take(1))
    const chunks = decoded(this.#chunks(), coding, () => this.#runtime.ownError('undecodable', this.#request.uri))
    return this.streamOf(async () => {
      const next = await chunks.next()
      return next.done ? [] : [next.value]
    })
  }

  protected responseFor({ status, statusText, headers, decompressed }: ResponseHead): Response {
    const given = headers.get('content-encoding')
    const coding = decompressed
      ? undefined
      : this.#codings.find((name) => name === given?.toLowerCase().replace(/^x-/, ''))
    const body = hasBody(this.#request.method, status) && status !== 205 ? this.#body(coding) : null
    const isDecoded = Boolean(body && (coding ?? decompressed))
    const isWithheld = ([name]: HeaderPair): boolean =>
      (isDecoded ? /^content-(?:encoding|length)$/i : /^content-encoding$/i).test(name)
    const fields = sendable(headers).filter((field) => !isWithheld(field))
    const init = {
      status,
      statusText: Buffer.from(safeFieldValue(statusText), 'latin1').toString(this.#runtime.statusTextEncoding),
      headers: fields.map(([name, value]) => [name, value]),
    }
    this.withheld = { fields: sendable(headers).filter(isWithheld), isDecoded }
    return new (fetchPackage().FetchResponse)(body, init as ResponseInit)
  }

  protected errorFor(error: Error | undefined, hasStarted: boolean): Error {
    if (error instanceof CassetteError) return new TypeError('fetch failed', { cause: error })
    return nativeErrorOf(error) ?? this.#runtime.fetchError(error, this.#request.uri, hasStarted)
  }
}
