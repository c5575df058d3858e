// Records a response as it passes on its way to the client.
import type { Duplex } from 'node:stream'
import type { Track } from '../cassette/timeline.ts'
import { joinChunks } from '../http/bytes.ts'
import { RelaySink, type Exchange, type ResponseSink } from '../http/exchange.ts'
import { describeFailure, HANG_UP } from '../http/failures.ts'
import { HttpHeaders } from '../http/headers.ts'
import {
  declaredLength,
  type Cause,
  type Chunk,
  type GoAway,
  type HttpResponse,
  type Interaction,
  type ResponseHead,
} from '../http/messages.ts'
import { isStream } from '../scopes/eject-wait.ts'
import { elapsed, now, soon } from '../support/clock.ts'
import { MAX_BODY_BYTES } from '../support/limits.ts'

// Shorter waits are noise, and would make every re-recording differ.
const SHORTEST_LATENCY_MS = 50
const SHORTEST_STREAM_MS = 25
const SHORTEST_PAUSE_MS = 5

const MOST_INTERLEAVED_CHUNKS = 20
const LARGE_BODY_BYTES = 2 ** 20

type Ending = Pick<Interaction, 'error' | 'unfinished'>

/** The interaction is undefined when a body is too large to keep. */
type CaptureListener = (interaction: Interaction | undefined) => void

/** Passes a response on, and makes an interaction of it when it ends. */
export class Capture extends RelaySink {
  readonly #exchange: Exchange
  readonly #recordedAt = new Date(now())
  readonly #informational: ResponseHead[] = []
  readonly #chunks: Chunk[] = []
  readonly #goAways: GoAway[] = []
  #listener: CaptureListener | undefined
  #pieces: Buffer[] = []
  /** Holds a large body of known length, because joining its pieces at the end would need twice the memory. */
  #whole: Buffer | undefined
  #size = 0
  #head: ResponseHead | undefined
  #trailers: HttpHeaders | undefined
  #isOverrun = false
  /** True until the packet that brought the head has been dealt with. */
  #isFirstPacket = false
  #requestIsPartial = false
  readonly #track: Track | undefined
  #after: Cause[] | undefined
  /** True if chunks come when the server has something to say, and not where the network happens to cut the body. */
  #isStream = false
  #latency = 0
  #lastPause = elapsed()

  constructor(exchange: Exchange, next: ResponseSink, listener: CaptureListener, track?: Track) {
    super(next)
    this.#track = track
    this.#exchange = exchange
    this.#listener = listener
  }

  get hasResponse(): boolean {
    return this.#head !== undefined
  }

  override inform(head: ResponseHead): void {
    this.#informational.push(head)
    super.inform(head)
  }

  override start(head: ResponseHead): void {
    this.#noteAnswer()
    this.#head = head
    this.#isStream = isStream(head)
    this.#isFirstPacket = true
    soon(() => (this.#isFirstPacket = false))
    const length = declaredLength(head.headers) ?? 0
    if (length > LARGE_BODY_BYTES && length <= MAX_BODY_BYTES) this.#whole = Buffer.allocUnsafeSlow(length)
    super.start(head)
  }

  override write(chunk: Buffer): Promise<void> | undefined {
    this.#size += chunk.length
    if (this.#size > MAX_BODY_BYTES) this.#pieces = []
    else if (this.#listener) {
      if (this.#whole && this.#size <= this.#whole.length) this.#pieces = [this.#copiedIn(chunk)]
      else this.#pieces.push(chunk)
      const delay = this.#pause(SHORTEST_PAUSE_MS)
      const isPushed = (this.#isStream && !this.#isFirstPacket) || delay >= SHORTEST_STREAM_MS
      const after = isPushed ? this.#track?.piece(this.#chunks.length + 1) : undefined
      this.#chunks.push({ size: chunk.length, delay, ...(after && { after }) })
    }
    return super.write(chunk)
  }

  #copiedIn(chunk: Buffer): Buffer {
    chunk.copy(this.#whole!, this.#size - chunk.length)
    return this.#whole!.subarray(0, this.#size)
  }

  override end(trailers?: HttpHeaders, isOverrun = false): void {
    this.#isOverrun = isOverrun
    this.#trailers = trailers
    this.#finish({})
    super.end(trailers, isOverrun)
  }

  override fail(error: Error): void {
    this.#finish({ error: describeFailure(error) })
    super.fail(error)
  }

  override hangUp(): void {
    this.#finish({ error: HANG_UP })
    super.hangUp()
  }

  override upgrade(head: ResponseHead, peer: Duplex): void {
    this.#noteAnswer()
    this.#head = head
    this.#finish({})
    super.upgrade(head, peer)
  }

  override goAway(frame: GoAway): boolean {
    if (this.#listener) this.#goAways.push({ ...frame, before: this.#head ? 'end' : 'head' })
    return super.goAway(frame)
  }

  /** Records what has come so far as an unfinished response. The rest still reaches the client. */
  cut(): void {
    this.#finish({ unfinished: true })
  }

  discard(): void {
    this.#listener = undefined
    this.#whole = undefined
    this.#pieces = []
  }

  /** The time since the last recorded pause. A pause under `shortest` counts as 0, and is added to the next. */
  #pause(shortest: number): number {
    const pause = Math.round(elapsed() - this.#lastPause)
    if (pause < shortest) return 0
    this.#lastPause += pause
    return pause
  }

  #noteAnswer(hasCome = true): void {
    if (hasCome && this.#listener) this.#after = this.#track?.causes()
    this.#latency = this.#pause(SHORTEST_LATENCY_MS)
    this.#lastPause = elapsed()
    this.#requestIsPartial = !this.#exchange.body.complete
  }

  #finish(ending: Ending): void {
    const listener = this.#listener
    if (!listener) return
    if (!this.#head) this.#noteAnswer(!ending.unfinished)
    if (!this.#head && ending.unfinished) this.#requestIsPartial ||= this.#exchange.body.isStuck
    const body = this.#exchange.body.received()
    const interaction = body && this.#size <= MAX_BODY_BYTES ? this.#interaction(body, ending) : undefined
    // The server has not ended the response if the client left, or if the connection was upgraded.
    const serverEnded = !ending.unfinished && this.#head?.status !== 101
    const endAfter = serverEnded ? this.#track?.end(elapsed() - this.#lastPause < SHORTEST_STREAM_MS) : undefined
    if (interaction && endAfter) interaction.endAfter = endAfter
    this.discard()
    listener(interaction)
  }

  #interaction(body: Buffer, ending: Ending): Interaction {
    const request = { ...this.#exchange.head, body, ...(this.#requestIsPartial && { partial: true }) }
    const interaction: Interaction = { request, ...ending, recordedAt: this.#recordedAt }
    if (this.#informational.length > 0) interaction.informational = this.#informational
    if (this.#goAways.length > 0) interaction.goAways = this.#goAways
    if (this.#after) interaction.after = this.#after
    if (this.#latency > 0) interaction.latency = this.#latency
    if (!this.#head) return interaction

    const response: HttpResponse = { ...this.#head, body: joinChunks(this.#pieces) }
    const isWhole = !ending.error && !ending.unfinished
    if (response.decompressed && response.headers.has('content-length') && isWhole) {
      response.headers = new HttpHeaders(response.headers)
      response.headers.set('content-length', String(response.body.length))
    }
    const chunks = meaningfulChunks(withFewerCauses(this.#chunks), declaredLength(response.headers) !== undefined)
    if (chunks) response.chunks = chunks
    if (chunks && this.#isFirstPacket && !response.httpVersion && isWhole) response.isOnePacket = true
    if (this.#isOverrun) response.isOverrun = true
    if (this.#trailers) response.trailers = this.#trailers
    return { ...interaction, response }
  }
}

/** Forgets how two long streams interleaved. That would take a line for each chunk, and no client depends on it. */
function withFewerCauses(chunks: Chunk[]): Chunk[] {
  const isOfStream = ({ step }: Cause): boolean => step > 0 && step < Infinity
  if (chunks.filter(({ after }) => after?.some(isOfStream)).length <= MOST_INTERLEAVED_CHUNKS) return chunks
  return chunks.map(({ after, ...chunk }, index) => {
    const kept = index < chunks.length - 2 ? after?.filter((cause) => !isOfStream(cause)) : after
    return kept?.length ? { ...chunk, after: kept } : chunk
  })
}

/** Joins the chunks of a body of known length that came with no pause, as only the network had cut them apart. */
function meaningfulChunks(arrived: Chunk[], hasLength: boolean): Chunk[] | undefined {
  const isPaced = arrived.reduce((sum, { delay }) => sum + delay, 0) >= SHORTEST_STREAM_MS
  const isOrdered = arrived.some(({ after }) => after)
  if (arrived.length < 2 && !isPaced && !isOrdered) return undefined
  const chunks: Chunk[] = []
  for (const { size, delay, after } of arrived) {
    const previous = chunks.at(-1)
    if (previous && hasLength && delay === 0 && !after) previous.size += size
    else chunks.push({ size, delay: isPaced ? delay : 0, ...(after && { after }) })
  }
  return chunks.length > 1 || isPaced || isOrdered ? chunks : undefined
}
