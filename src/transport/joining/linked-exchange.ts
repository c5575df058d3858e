// The owner's side of a joiner's request. To answering/ it is an exchange like any other.
import type { Exchange, RequestBody, ResponseSink } from '../../http/exchange.ts'
import type { HttpHeaders } from '../../http/headers.ts'
import type { RequestHead } from '../../http/messages.ts'
import { MAX_BODY_BYTES } from '../../support/limits.ts'
import type { Channel } from './link.ts'
import { feed, sinkOn } from './linked-sink.ts'
import type { BodyState, Opening } from './messages.ts'

/** A body that arrives in the joiner, which tells of it when it is whole, and before anything that ends the exchange. */
class LinkedBody implements RequestBody {
  readonly #channel: Channel
  readonly #onComplete: (() => void)[] = []
  #state: BodyState

  constructor(channel: Channel, first: BodyState) {
    this.#channel = channel
    this.#state = first
    channel.on({
      body: (state) => {
        this.#state = state
        if (state.isComplete) for (const listener of this.#onComplete.splice(0)) listener()
      },
    })
  }

  get complete(): boolean {
    return this.#state.isComplete
  }

  get isStuck(): boolean {
    return this.#state.isStuck
  }

  received(): Buffer | undefined {
    const { bytes } = this.#state
    return bytes && bytes.length <= MAX_BODY_BYTES ? bytes : undefined
  }

  onComplete(listener: () => void): void {
    if (this.complete) listener()
    else this.#onComplete.push(listener)
  }

  stallAfter(bytes: number): void {
    this.#channel.send('stallAfter', bytes)
  }

  whenWhole(listener: (bytes: Buffer) => void): void {
    if (this.complete && this.#state.bytes) return listener(this.#state.bytes)
    this.#channel.send('wantBody')
    const look = (): unknown => (this.#state.bytes ? listener(this.#state.bytes) : this.#onComplete.push(look))
    this.#onComplete.push(look)
  }

  whole(): Promise<Buffer> {
    return new Promise((resolve) => this.whenWhole(resolve))
  }
}

/** A request of another process or thread. */
export class LinkedExchange implements Exchange {
  readonly isJoined = true
  readonly head: RequestHead
  readonly body: LinkedBody
  readonly client: ResponseSink
  readonly unrecordable: string | undefined
  readonly isAbandoned: boolean | undefined
  readonly speaksHttp2: boolean
  /** False once the answer only passes through this thread, and so goes on while the thread is blocked. */
  needsEventLoop = true
  readonly #channel: Channel
  readonly #onAbort: ((isUnreached: boolean) => void)[] = []
  #isOver = false

  constructor(channel: Channel, { head, body, unrecordable, isAbandoned, speaksHttp2, isShortcut }: Opening) {
    this.#channel = channel
    this.head = head
    this.body = new LinkedBody(channel, body)
    this.client = { ...sinkOn(channel, speaksHttp2, () => this.#finish()), takesContent: isShortcut }
    this.unrecordable = unrecordable
    this.speaksHttp2 = speaksHttp2
    this.isAbandoned = isAbandoned
    const abort = (isUnreached: boolean): void => {
      if (this.#isOver) return
      this.#finish()
      // The last listener runs first, because the recording must be cut before the request counts as over.
      for (const listener of this.#onAbort.toReversed()) listener(isUnreached)
    }
    channel.on({ abort }).onBreak = () => abort(false)
  }

  #finish(): void {
    this.#isOver = true
    this.#channel.finish()
  }

  /** Tells the joiner that no answer will come. */
  decline(): void {
    this.#channel.send('decline')
    this.#finish()
  }

  /** The joiner sends the request, so that its own agent, proxy and TLS settings apply. */
  forward(sink: ResponseSink, addedHeaders?: HttpHeaders): void {
    this.needsEventLoop = false
    feed(this.#channel, sink)
    this.#channel.send('forward', addedHeaders)
  }

  onAbort(listener: (isUnreached: boolean) => void): void {
    this.#onAbort.push(listener)
  }
}
