import type { Readable, Writable } from 'node:stream'
import { joinChunks, NO_BYTES } from '../http/bytes.ts'
import type { RequestBody, ResponseSink } from '../http/exchange.ts'
import { HttpHeaders, listsToken } from '../http/headers.ts'
import type { RequestHead } from '../http/messages.ts'
import { MAX_BODY_BYTES } from '../support/limits.ts'

/** A request body that is kept as it arrives, and can be passed on at the same time. */
export class IncomingBody implements RequestBody {
  complete: boolean
  readonly #source: Readable | undefined
  readonly #head: RequestHead
  readonly #client: ResponseSink
  #pieces: Buffer[] = []
  #size = 0
  #isDropped = false
  #target: Writable | undefined
  #onComplete: (() => void)[] = []

  /** `source` is undefined if there is no body. */
  constructor(source: Readable | undefined, head: RequestHead, client: ResponseSink) {
    this.#source = source
    this.#head = head
    this.#client = client
    this.complete = !source
    source?.on('data', (chunk: Buffer) => this.#take(chunk))
    source?.on('end', () => {
      this.complete = true
      for (const listener of this.#onComplete.splice(0)) listener()
    })
  }

  get isAbsent(): boolean {
    return !this.#source
  }

  #take(chunk: Buffer): void {
    this.#size += chunk.length
    if (this.#target && this.#size > MAX_BODY_BYTES) this.#isDropped = true
    if (this.#isDropped) this.#pieces = []
    else this.#pieces.push(chunk)
    if (this.#target?.write(chunk) === false) this.#source!.pause()
  }

  received(): Buffer | undefined {
    if (this.#isDropped || this.#size > MAX_BODY_BYTES) return undefined
    return this.#joined()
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
    if (this.#size === 0 && listsToken(this.#head.headers, 'expect', '100-continue')) {
      this.#client.inform({ status: 100, statusText: 'Continue', headers: new HttpHeaders() })
    }
    return new Promise((resolve) => this.#onComplete.push(() => resolve(this.#joined())))
  }

  /** Writes what has come and what is still to come, at the pace of `target`. Then calls `end`. */
  sendTo(target: Writable, end: () => void): void {
    for (const piece of this.#pieces) target.write(piece)
    if (this.complete) return end()
    this.#target = target
    this.#onComplete.push(() => this.#target && end())
    target.on('drain', () => this.#source!.resume())
  }

  /** Nothing takes the rest any more, but the client must still be able to write it. */
  stopSending(): void {
    this.#target = undefined
    this.#source?.resume()
  }
}
