import type { Readable } from 'node:stream'
import { joinChunks, NO_BYTES } from '../http/bytes.ts'
import type { RequestBody, ResponseSink } from '../http/exchange.ts'
import { HttpHeaders, listsToken } from '../http/headers.ts'
import type { RequestHead } from '../http/messages.ts'
import { MAX_BODY_BYTES } from '../support/limits.ts'

/** The client that sends a body, which can be made to wait. */
export interface BodySource {
  pause(): unknown
  resume(): unknown
}

/** Returns a promise when the server is behind. */
type Write = (chunk: Buffer) => Promise<void> | undefined

/** A request body that is kept as it arrives, and can be passed on at the same time. */
export class IncomingBody implements RequestBody {
  complete: boolean
  /** The trailers are set once the body is complete. */
  trailers: HttpHeaders | undefined
  readonly #source: BodySource | undefined
  readonly #head: RequestHead
  readonly #client: ResponseSink
  #pieces: Buffer[] = []
  #size = 0
  #stallsAfter = Infinity
  #isAwaited = false
  #isPaced = true
  #write: Write | undefined
  #backlog: Promise<void> | undefined
  readonly #onComplete: (() => void)[] = []

  /** `source` is undefined if there is no body. */
  constructor(source: BodySource | undefined, head: RequestHead, client: ResponseSink) {
    this.#source = source
    this.#head = head
    this.#client = client
    this.complete = !source
  }

  /** `trailersAtEnd` returns undefined if the stream ended because it was broken off. */
  static of(
    stream: Readable | undefined,
    head: RequestHead,
    client: ResponseSink,
    trailersAtEnd = (): HttpHeaders | undefined => new HttpHeaders(),
  ): IncomingBody {
    const body = new IncomingBody(stream, head, client)
    stream?.on('data', (chunk: Buffer) => body.take(chunk))
    stream?.on('end', () => {
      const trailers = trailersAtEnd()
      if (trailers) body.finish(trailers)
    })
    return body
  }

  get isAbsent(): boolean {
    return !this.#source
  }

  /** Whether some of the body has come, and not all. */
  get isPartial(): boolean {
    return this.#size > 0 && !this.complete
  }

  get isStuck(): boolean {
    return this.#backlog !== undefined
  }

  /** Whether the decision on this request is waiting for the client to send more. */
  get isAwaited(): boolean {
    return this.#isAwaited && !this.complete
  }

  take(chunk: Buffer): void {
    this.#size += chunk.length
    if (this.#size > MAX_BODY_BYTES && !this.#isAwaited) this.#pieces = []
    else this.#pieces.push(chunk)
    this.#pass(chunk)
    if (this.#size > this.#stallsAfter) this.holdBack()
  }

  stallAfter(bytes: number): void {
    this.#stallsAfter = bytes
    if (this.#size > bytes || this.complete) this.holdBack()
  }

  finish(trailers?: HttpHeaders): void {
    this.complete = true
    this.trailers = trailers
    if (this.#stallsAfter < Infinity) this.holdBack()
    for (const listener of this.#onComplete.splice(0)) listener()
  }

  #pass(chunk: Buffer): void {
    const backlog = this.#write?.(chunk)
    if (!backlog) return
    this.#backlog = backlog
    this.holdBack()
    void backlog.then(() => {
      if (this.#backlog !== backlog) return
      this.#backlog = undefined
      this.#source!.resume()
    })
  }

  received(): Buffer | undefined {
    return this.#size > MAX_BODY_BYTES ? undefined : this.#joined()
  }

  #joined(): Buffer {
    if (this.#pieces.length > 1) this.#pieces = [joinChunks(this.#pieces)]
    return this.#pieces[0] ?? NO_BYTES
  }

  onComplete(listener: () => void): void {
    if (this.complete) listener()
    else this.#onComplete.push(listener)
  }

  whole(): Promise<Buffer> {
    if (this.complete) return Promise.resolve(this.#joined())
    this.#isAwaited = true
    if (this.#size === 0 && listsToken(this.#head.headers, 'expect', '100-continue')) {
      this.#client.inform({ status: 100, statusText: 'Continue', headers: new HttpHeaders() })
    }
    return new Promise((resolve) => this.#onComplete.push(() => resolve(this.#joined())))
  }

  /** Makes the client wait until `sendTo` or `stopSending`, as it would wait for a connection. */
  holdBack(): void {
    if (this.#isPaced) this.#source?.pause()
  }

  /** Takes the rest of the body as fast as it comes, and still passes it on. */
  stopPacing(): void {
    this.#isPaced = false
    this.#source?.resume()
  }

  /** Writes what has come and what is still to come, at the pace of the server. Then calls `end`. */
  sendTo(write: Write, end: () => void): void {
    this.#write = write
    for (const piece of this.#pieces) this.#pass(piece)
    this.onComplete(() => this.#write && end())
    if (!this.#backlog) this.#source?.resume()
  }

  /** Stops passing the body on. The client must still be able to write the rest. */
  stopSending(): void {
    this.#write = undefined
    this.stopPacing()
  }
}
