// Notes the messages of a WebSocket as their bytes pass, unchanged, between the client and the real server.
import { Duplex, type Writable } from 'node:stream'
import type { Track } from '../../cassette/timeline.ts'
import { NO_BYTES } from '../../http/bytes.ts'
import type { SocketMessage } from '../../http/messages.ts'
import { DROPPED, frameReader } from '../../http/websocket.ts'
import { elapsed } from '../../support/clock.ts'
import { MAX_BODY_BYTES } from '../../support/limits.ts'

const SHORTEST_PAUSE_MS = 25

/** Receives the captured messages, or the reason why they cannot be kept. */
type Listener = (messages: SocketMessage[] | string) => void

/** A stream between the client and `server` that keeps the messages of both. */
export class SocketCapture extends Duplex {
  readonly #server: Duplex
  readonly #track: Track
  readonly #readers = { client: this.#readerFor('client'), server: this.#readerFor('server') }
  /** The messages parsed from the current chunk. They are noted when that chunk is passed on. */
  readonly #read: SocketMessage[] = []
  #messages: SocketMessage[] = []
  #listener: Listener | undefined
  #size = 0
  #lastAt = elapsed()
  /** Inflating is asynchronous, so chunks queue here. Each is passed on in order, after its messages are noted. */
  #turn: Promise<unknown> = Promise.resolve()

  constructor(server: Duplex, track: Track, listener: Listener) {
    super()
    this.#track = track
    this.#server = server
    this.#listener = listener
    let isOver = false
    const over = (last: () => void): void => {
      if (isOver) return
      isOver = true
      this.#inTurn('server', NO_BYTES, () => {
        const hasClosed = this.#messages.some(({ from, type }) => from === 'server' && type === 'close')
        if (!hasClosed) this.#note({ from: 'server', type: 'close', code: DROPPED, data: NO_BYTES })
        this.cut()
        last()
      })
    }
    server
      .on('data', (chunk: Buffer) => {
        server.pause()
        this.#inTurn('server', chunk, () => this.push(chunk) && server.resume())
      })
      .on('end', () => over(() => this.push(null)))
      .on('close', () => over(() => this.push(null)))
      .on('error', (error) => over(() => this.destroy(error)))
  }

  #readerFor(from: SocketMessage['from']): Writable {
    return frameReader(from, (message) => this.#read.push(message)).on('error', ({ message }) =>
      this.#finish(`the ${from} sent what cannot be read (${message})`),
    )
  }

  #note(message: SocketMessage): void {
    if (!this.#listener) return
    const delay = Math.round(elapsed() - this.#lastAt)
    this.#lastAt += delay
    const isPaced = message.from === 'server' && delay >= SHORTEST_PAUSE_MS
    const step = this.#messages.length + 1
    const after = message.from === 'server' ? this.#track.piece(step) : this.#track.clientSent(step)
    this.#messages.push({
      ...message,
      data: Buffer.from(message.data),
      ...(isPaced && { delay }),
      ...(after && { after }),
    })
    if ((this.#size += message.data.length) > MAX_BODY_BYTES) this.#finish('its messages are over the limit for a body')
  }

  #inTurn(from: SocketMessage['from'], chunk: Buffer, passOn: () => unknown): void {
    const reader = this.#readers[from]
    const read = (done: () => void): unknown =>
      // The reader gets a copy, because it unmasks in place.
      this.#listener && reader.writable && chunk.length > 0 ? reader.write(Buffer.from(chunk), () => done()) : done()
    this.#turn = this.#turn.then(async () => {
      await new Promise<void>(read)
      if (from === 'server') await this.#track.afterOthers()
      for (const message of this.#read.splice(0)) this.#note(message)
      return this.destroyed || passOn()
    })
  }

  #finish(result: SocketMessage[] | string): void {
    const listener = this.#listener
    this.#listener = undefined
    this.#messages = []
    listener?.(result)
  }

  /** Ends the capture with the messages so far. Later bytes still pass between the client and the server. */
  cut(): void {
    for (const message of this.#read.splice(0)) this.#note(message)
    this.#finish(this.#messages)
  }

  override _read(): void {
    this.#server.resume()
  }

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    this.#inTurn('client', chunk, () => this.#server.write(chunk, () => done()))
  }

  override _final(done: () => void): void {
    this.#server.end()
    done()
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.cut()
    this.#server.destroy()
    void this.#turn.then(() => Object.values(this.#readers).map((reader) => reader.destroy()))
    done(error)
  }
}
