// The server's side of a WebSocket, played from stored messages.
import { Duplex } from 'node:stream'
import type { Wait } from '../../cassette/replay/progress.ts'
import type { Cause, SocketMessage } from '../../http/messages.ts'
import { DROPPED, frameOf, frameReader } from '../../http/websocket.ts'
import { clearTimeout, setImmediate, setTimeout, severalTurnsAndATimer, soon } from '../../support/clock.ts'

/** An answer comes later if the cassette is in another thread. */
type NowOrLater<T> = T | Promise<T>

export interface StoredConversation {
  messages: readonly SocketMessage[]
  speed: number
  /** Returns a promise if a message has to wait for something in another exchange. */
  hold(causes: Cause[] | undefined, wait: Wait, waited: number): Promise<void> | undefined
  /** Reports that `step` messages have passed. */
  reach(step: number): void
  matches(live: SocketMessage, stored: SocketMessage): NowOrLater<boolean>
  /** Returns the message with this run's secrets and ids in it. */
  restored(stored: SocketMessage): NowOrLater<SocketMessage>
  /** `position` is the index of the expected message, and may be past the end. Returns whether to close the socket. */
  onMiss(live: SocketMessage, position: number): NowOrLater<boolean>
}

const MISS = {
  from: 'server',
  type: 'close',
  code: 1011,
  data: Buffer.from('cassette-vcr: this message is not in the cassette'),
} as const

/** A stream that acts as the WebSocket server of a stored conversation. */
export class SocketPlayback extends Duplex {
  readonly #conversation: StoredConversation
  readonly #reader = frameReader('client', (message) => {
    this.#early.push(message)
    this.#advance()
  })
  /** The client's messages that the playback has not reached yet. */
  readonly #early: SocketMessage[] = []
  #position = 0
  #isWaiting = false
  #isBacklogged = false
  #hasSentClose = false
  #hasGotClose = false
  #isOver = false
  #timer: NodeJS.Timeout | undefined

  constructor(conversation: StoredConversation) {
    super()
    this.#conversation = conversation
    this.#reader
      .on('ping', (data: Buffer) => this.#isOver || this.push(frameOf({ type: 'pong', data })))
      .on('error', (error) => this.destroy(error))
    this.#advance()
  }

  #advance(): void {
    while (!this.#isWaiting && !this.#isBacklogged && !this.#isOver) {
      const next = this.#conversation.messages[this.#position]
      if (next?.from === 'server' && !this.#hasSentClose) return this.#sendLater(next)
      const live = this.#early.shift()
      if (!live) return
      this.#hear(live, next)
      this.#conversation.reach(this.#position)
    }
  }

  /** Calls `use` with `value`. If that has yet to come, the playback waits for it. */
  #with<T>(value: NowOrLater<T>, use: (value: T) => unknown): void {
    if (!(value instanceof Promise)) return void use(value)
    this.#isWaiting = true
    void value.then((known) => {
      if (this.#isOver) return
      this.#isWaiting = false
      use(known)
      this.#conversation.reach(this.#position)
      this.#advance()
    })
  }

  #hear(live: SocketMessage, expected: SocketMessage | undefined): void {
    if (live.type === 'close') {
      this.#hasGotClose = true
      const isAsRecorded = expected?.type === 'close' && expected.code === live.code
      const isAnswered =
        isAsRecorded && this.#conversation.messages.slice(this.#position + 1).some(({ type }) => type === 'close')
      // A client may close at any time. Servers answer a close with the same code.
      if (this.#hasSentClose) this.#end()
      else if (isAnswered) this.#position++
      else this.#send(live)
    } else if (!this.#hasSentClose) {
      const miss = (): void =>
        this.#with(this.#conversation.onMiss(live, this.#position), (closes) => closes && this.#send(MISS))
      const fits = expected !== undefined && this.#conversation.matches(live, expected)
      this.#with(fits, (isMatch) => (isMatch ? this.#position++ : miss()))
    }
  }

  /** Sends a message no sooner than the next turn of the event loop, as a network would. */
  #sendLater(message: SocketMessage): void {
    const send = (): void => {
      if (this.#isOver) return
      this.#isWaiting = false
      this.#position++
      this.#with(this.#conversation.restored(message), (restored) => this.#send(restored))
      this.#conversation.reach(this.#position)
      this.#advance()
    }
    const delay = (message.delay ?? 0) / this.#conversation.speed
    this.#isWaiting = true
    const wait: Wait = (milliseconds, until) =>
      new Promise((resolve) => {
        const timer = (this.#timer = setTimeout(resolve, milliseconds))
        void until.then(() => setImmediate(() => resolve(clearTimeout(timer))))
      })
    const sendInTurn = (): void => {
      const held = this.#isOver ? undefined : this.#conversation.hold(message.after, wait, delay)
      // Without this extra wait, a message would reach its client sooner than an HTTP response that went out before it.
      if (message.after) void Promise.resolve(held).then(severalTurnsAndATimer).then(send)
      else send()
    }
    if (delay > 0) this.#timer = setTimeout(sendInTurn, delay)
    else setImmediate(sendInTurn)
  }

  #send(message: SocketMessage): void {
    if (message.code === DROPPED) return this.#end()
    this.#isBacklogged = !this.push(frameOf(message))
    this.#hasSentClose = message.type === 'close'
    if (this.#hasSentClose && this.#hasGotClose) this.#end()
  }

  #end(): void {
    if (!this.#isOver) setImmediate(() => this.push(null))
    this.#isOver = true
  }

  override _read(): void {
    if (!this.#isBacklogged) return
    this.#isBacklogged = false
    this.#advance()
  }

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    // The reader unmasks in place, so it gets a copy. It runs later, so that no answer re-enters the client's write.
    const copy = Buffer.from(chunk)
    soon(() => (this.#reader.writable ? this.#reader.write(copy, () => done()) : done()))
  }

  override _final(done: () => void): void {
    if (this.#hasSentClose || (!this.#early.some(({ type }) => type === 'close') && !this.#hasGotClose)) this.#end()
    done()
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#isOver = true
    clearTimeout(this.#timer)
    this.#reader.destroy()
    done(error)
  }
}
