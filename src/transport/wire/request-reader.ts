// The client's half of an HTTP/1 connection: what it writes, and when each of its writes counts as done.
import { NO_BYTES } from '../../http/bytes.ts'
import { setImmediate, soon } from '../../support/clock.ts'
import { Http1Parser, isKnownMethod, type ParsedHead } from '../internals/http1-parser.ts'
import type { BodySource, IncomingBody } from '../incoming-body.ts'
import type { WriteDone } from './virtual-socket.ts'

export type WrittenHead = Pick<ParsedHead, 'method' | 'target' | 'headers'>

export interface RequestListener {
  onRequest(head: WrittenHead): IncomingBody
  /** Runs after all that one write holds has been reported. */
  afterWrite(): void
  onMalformed(error: Error): void
  /** Whether the write that completed the latest request may count as done. */
  hasReachedServer(): boolean
}

/** If writes always finished at once, the event loop would never turn. A write waits a turn after this many bytes. */
const BYTES_BETWEEN_TURNS = 2 ** 18
const COST_OF_A_WRITE = 2 ** 10

/** Parses the requests of one connection, and makes the client wait as a network would. */
export class RequestReader implements BodySource {
  readonly #listener: RequestListener
  #parser: Http1Parser | undefined
  #body: IncomingBody | undefined
  #done: WriteDone | undefined
  #unparsed: Buffer | undefined
  #isPaused = false
  #isYielding = false
  #isStopped = false
  #sinceTurn = 0
  readonly #unknownMethods = new Set<string>()
  #replacedLine: { method: string; target: string } | undefined

  constructor(listener: RequestListener) {
    this.#listener = listener
  }

  /** Node's parser takes only methods that it knows, and stops at CONNECT. Such a request is shown to it as a POST. */
  expectMethod(method: string): void {
    if (method === 'CONNECT' || !isKnownMethod(method)) this.#unknownMethods.add(method)
  }

  #withKnownMethod(bytes: Buffer): Buffer {
    if (this.#unknownMethods.size === 0) return bytes
    const method = bytes.toString('latin1', 0, Math.max(0, bytes.indexOf(' ')))
    if (!this.#unknownMethods.delete(method)) return bytes
    const endOfTarget = bytes.indexOf(' ', method.length + 1)
    this.#replacedLine = { method, target: bytes.toString('latin1', method.length + 1, endOfTarget) }
    return Buffer.concat([Buffer.from('POST /'), bytes.subarray(endOfTarget)])
  }

  /** Parses in a later microtask, because a client would crash on an answer that came during its own write. */
  feed(bytes: Buffer, done: WriteDone): void {
    const copy = (this.#unparsed = Buffer.from(this.#withKnownMethod(bytes)))
    soon(() => {
      this.#unparsed = undefined
      if (this.#isStopped) return done(cancelled())
      this.#parse(copy)
      this.#done = done
      if (this.#isStopped) return this.close()
      if ((this.#sinceTurn += copy.length + COST_OF_A_WRITE) > BYTES_BETWEEN_TURNS) this.#yield()
      this.release()
    })
  }

  /** Parses at once what the client has written, followed by `rest`, because the client is closing. */
  parseLast(rest: Buffer): void {
    const bytes = Buffer.concat([this.#unparsed ?? NO_BYTES, rest])
    if (bytes.length > 0 && !this.#isStopped) this.#parse(bytes)
  }

  #parse(bytes: Buffer): void {
    for (const found of (this.#parser ??= new Http1Parser('request', true)).read(bytes)) {
      if (found.kind === 'head') {
        this.#body = this.#listener.onRequest({ ...found.head, ...this.#replacedLine })
        this.#replacedLine = undefined
      } else if (found.kind === 'data') this.#body!.take(found.chunk)
      else if (found.kind === 'end') this.#body!.finish(found.trailers)
      else if (found.kind === 'error') this.#listener.onMalformed(found.error)
    }
    this.#listener.afterWrite()
  }

  #yield(): void {
    this.#sinceTurn = 0
    this.#isYielding = true
    setImmediate(() => {
      this.#isYielding = false
      this.release()
    })
  }

  /** Lets the client go on, unless there is a reason for it to wait. */
  release(): void {
    const done = this.#done
    if (!done || this.#isPaused || this.#isYielding || !this.#listener.hasReachedServer()) return
    this.#done = undefined
    done()
  }

  pause(): void {
    this.#isPaused = true
  }

  resume(): void {
    this.#isPaused = false
    soon(() => this.release())
  }

  /** Makes the next byte start a request, whatever length the last request had announced. */
  reset(): void {
    if (!this.#parser?.restart()) this.#parser = undefined
    this.resume()
  }

  close(): void {
    this.#isStopped = true
    this.#parser?.close()
    const done = this.#done
    this.#done = undefined
    if (done) setImmediate(() => done(cancelled()))
  }
}

/** Makes the error that a write gets when its socket is destroyed under it. */
const cancelled = (): Error => Object.assign(new Error('write ECANCELED'), { code: 'ECANCELED', syscall: 'write' })
