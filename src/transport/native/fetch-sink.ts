// From a response in pieces to the Response that a native fetch would give.
import { PassThrough, pipeline, Readable, type Transform } from 'node:stream'
import { safeFieldValue, sendable, type HeaderPair } from '../../http/headers.ts'
import { hasBody, type RequestHead, type ResponseHead } from '../../http/messages.ts'
import { CassetteError } from '../../support/errors.ts'
import { zlib } from '../../support/lazy.ts'
import type { ClientSink } from '../open-exchange.ts'
import { nativeErrorOf } from './fetch-upstream.ts'
import { fetchPackage } from './interceptors.ts'
import type { ContentCoding, NativeRuntime } from './runtime.ts'

/** Headers that are kept from FetchInterceptor, which would decode the body by them. */
export interface Withheld {
  fields: HeaderPair[]
  isDecoded: boolean
}

export interface FetchClient {
  respond(response: Response, withheld: Withheld): void
  reject(reason: unknown): void
  /** It has cancelled the body. */
  leave(): void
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

/** Answers one hop of a native fetch. */
export class FetchSink implements ClientSink {
  isOver = false
  readonly #runtime: NativeRuntime
  readonly #request: RequestHead
  readonly #codings: ContentCoding[]
  readonly #client: FetchClient
  /** In object mode, which keeps the chunks apart. */
  readonly #queue = new PassThrough({ objectMode: true, highWaterMark: 8 })
  #backlog: Promise<void> | undefined
  #hasStarted = false
  #failure: Error | undefined
  #body: { error(reason: unknown): void } | undefined

  /** `codings` are those to undo. */
  constructor(runtime: NativeRuntime, request: RequestHead, codings: ContentCoding[], client: FetchClient) {
    this.#runtime = runtime
    this.#request = request
    this.#codings = codings
    this.#client = client
  }

  connected(): void {}

  inform(): void {}

  /** A failure comes after the chunks that came before it. */
  async *#chunks(): AsyncGenerator<Buffer> {
    yield* this.#queue as AsyncIterable<Buffer>
    if (this.#failure) throw this.#failure
  }

  #stream(chunks: AsyncGenerator<Buffer>): ReadableStream<Uint8Array> {
    return new ReadableStream<Uint8Array>(
      {
        start: (controller) => void (this.#body = controller),
        async pull(controller) {
          const next = await chunks.next()
          // A copy: a client may change what it gets, and the cassette still needs it.
          if (next.done) controller.close()
          else controller.enqueue(new Uint8Array(next.value))
        },
        cancel: () => {
          this.#client.leave()
          this.#queue.destroy()
        },
      },
      { highWaterMark: 0 },
    )
  }

  start({ status, statusText, headers, decompressed }: ResponseHead): void {
    if (this.isOver) return
    const given = headers.get('content-encoding')
    const coding = decompressed
      ? undefined
      : this.#codings.find((name) => name === given?.toLowerCase().replace(/^x-/, ''))
    const corrupt = (): Error => this.#runtime.ownError('undecodable', this.#request.uri)
    const carriesBody = hasBody(this.#request.method, status) && status !== 205
    const body = carriesBody ? this.#stream(coding ? decoded(this.#chunks(), coding, corrupt) : this.#chunks()) : null
    if (!body) this.#queue.resume()
    const isDecoded = Boolean(body && (coding ?? decompressed))
    const isWithheld = ([name]: HeaderPair): boolean =>
      (isDecoded ? /^content-(?:encoding|length)$/i : /^content-encoding$/i).test(name)
    const fields = sendable(headers).filter((field) => !isWithheld(field))
    const init = {
      status,
      statusText: Buffer.from(safeFieldValue(statusText), 'latin1').toString(this.#runtime.statusTextEncoding),
      headers: fields.map(([name, value]) => [name, value]),
    }
    const response = new (fetchPackage().FetchResponse)(body, init as ResponseInit)
    this.#hasStarted = true
    this.#client.respond(response, { fields: sendable(headers).filter(isWithheld), isDecoded })
  }

  write(chunk: Buffer): Promise<void> | undefined {
    if (this.isOver || chunk.length === 0 || this.#queue.write(chunk)) return undefined
    return (this.#backlog ??= new Promise((resolve) =>
      this.#queue.once('drain', () => resolve((this.#backlog = undefined))),
    ))
  }

  end(): void {
    if (!this.isOver) this.#queue.end()
    this.isOver = true
  }

  fail(error?: Error): void {
    if (this.isOver) return
    this.#failure =
      error instanceof CassetteError
        ? new TypeError('fetch failed', { cause: error })
        : (nativeErrorOf(error) ?? this.#runtime.fetchError(error, this.#request.uri, this.#hasStarted))
    this.end()
    if (!this.#hasStarted) this.#client.reject(this.#failure)
  }

  hangUp(): void {
    this.fail()
  }

  upgrade(_head: ResponseHead, peer: { destroy(): unknown }): void {
    peer.destroy()
    this.fail(new Error('fetch cannot switch protocols'))
  }

  /** The client's signal has fired. */
  abort(reason: unknown): void {
    if (!this.#hasStarted) this.#client.reject(reason)
    this.#body?.error(reason)
    this.#queue.destroy()
  }
}
