// Turns a response that arrives in pieces into the Response of a fetch, on every runtime.
import type { ResponseHead } from '../../http/messages.ts'
import { Gate } from '../gate.ts'
import type { ClientSink } from '../open-exchange.ts'

/** The caller of fetch. */
export interface FetchClient {
  respond: (response: Response) => void
  reject: (reason: unknown) => void
  /** Reports that the caller has cancelled the body. */
  leave(): void
}

/** The sender waits once this much is unread, as it would on a socket. */
const MOST_UNREAD_BYTES = 2 ** 16

/** Holds the body until it is read. A subclass makes the Response and the errors that its runtime's fetch would. */
export abstract class FetchSink implements ClientSink {
  isOver = false
  protected readonly client: FetchClient
  readonly #unread: Buffer[] = []
  #unreadBytes = 0
  #hasStarted = false
  #failure: { reason: unknown } | undefined
  readonly #reader = new Gate()
  readonly #writer = new Gate()
  #stream: ReadableByteStreamController | undefined
  #hasBeenRead = false

  constructor(client: FetchClient) {
    this.client = client
  }

  protected abstract responseFor(head: ResponseHead): Response

  /** `error` is undefined if the server has hung up. */
  protected abstract errorFor(error: Error | undefined, hasStarted: boolean): Error

  /** Returns up to `most` pieces, or no pieces at the end. A failure is thrown after the pieces that came before it. */
  protected take(most: number): Buffer[] | Promise<Buffer[]> {
    if (this.#unread.length === 0 && !this.isOver) return this.#reader.shut().then(() => this.take(most))
    if (this.#unread.length === 0 && this.#failure) throw this.#failure.reason
    const pieces = this.#unread.splice(0, most)
    for (const { length } of pieces) this.#unreadBytes -= length
    if (this.#unreadBytes < MOST_UNREAD_BYTES) this.#writer.open()
    return pieces
  }

  /** Makes a body that reads from `next`, and ends when `next` returns no pieces. */
  protected streamOf(next: () => Buffer[] | Promise<Buffer[]>, type?: 'bytes'): ReadableStream<Uint8Array> {
    let isCancelled = false
    const hand = (controller: ReadableByteStreamController, pieces: Buffer[]): void => {
      if (isCancelled) return
      if (pieces.length > 0) return controller.enqueue(copyOf(pieces))
      controller.close()
      controller.byobRequest?.respond(0)
    }
    const source = {
      type: type as 'bytes',
      start: (controller: ReadableByteStreamController) => void (this.#stream = controller),
      pull: (controller: ReadableByteStreamController) => {
        this.#hasBeenRead = true
        const pieces = next()
        return Array.isArray(pieces) ? hand(controller, pieces) : pieces.then((later) => hand(controller, later))
      },
      cancel: () => {
        isCancelled = this.#hasBeenRead = true
        this.client.leave()
        this.#drop()
      },
    }
    return new ReadableStream(source, { highWaterMark: 0 })
  }

  /** Puts a whole body in its stream before the first read, which is less work than giving it when asked. */
  protected handOver(): void {
    if (!this.#stream || this.#hasBeenRead) return
    if (this.#unread.length > 0) this.#stream.enqueue(copyOf(this.#unread))
    this.#stream.close()
    this.#drop()
  }

  #drop(): void {
    this.isOver = true
    this.#unread.length = this.#unreadBytes = 0
    this.#writer.open()
    this.#reader.open()
  }

  connected(): void {}

  inform(): void {}

  start(head: ResponseHead): void {
    if (this.isOver) return
    const response = this.responseFor(head)
    this.#hasStarted = true
    this.client.respond(response)
  }

  write(chunk: Buffer): Promise<void> | undefined {
    if (this.isOver || chunk.length === 0 || !this.#stream) return undefined
    this.#unread.push(chunk)
    this.#reader.open()
    this.#unreadBytes += chunk.length
    return this.#unreadBytes < MOST_UNREAD_BYTES ? undefined : this.#writer.shut()
  }

  end(): void {
    this.isOver = true
    this.#reader.open()
  }

  fail(error?: Error): void {
    if (this.isOver) return
    const reason = this.errorFor(error, this.#hasStarted)
    this.#failure = { reason }
    this.end()
    if (!this.#hasStarted) this.client.reject(reason)
  }

  hangUp(): void {
    this.fail()
  }

  upgrade(_head: ResponseHead, peer: { destroy(): unknown }): void {
    peer.destroy()
    this.fail(new Error('fetch cannot switch protocols'))
  }

  /** Fails the call or its body, because the client's signal has fired. */
  abort(reason: unknown): void {
    if (!this.#hasStarted) this.client.reject(reason)
    this.#failure = { reason }
    this.#stream?.error(reason)
    this.#drop()
  }
}

/** The client gets a copy, because it may change the bytes and the cassette still needs them. */
function copyOf(pieces: Buffer[]): Uint8Array<ArrayBuffer> {
  if (pieces.length === 1) return new Uint8Array(pieces[0]!)
  const copy = new Uint8Array(pieces.reduce((sum, { length }) => sum + length, 0))
  pieces.reduce((offset, piece) => offset + piece.copy(copy, offset), 0)
  return copy
}
