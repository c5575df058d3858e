// When exchanges overlap during a recording, notes which events each part of an answer came after, so that replay can
// keep that order. Nothing is noted for sequential traffic.
import type { Cause, Interaction } from '../http/messages.ts'
import { elapsed, severalTurnsAndATimer } from '../support/clock.ts'

/** Delays are rounded up to this, so that recordings differ less. */
const DELAY_STEP_MS = 25
const MOST_ROUNDS = 5

interface Event {
  track: Track
  step: number
  /** The position of the event among all events. */
  at: number
}

/** The latest event of one kind in each of the last few exchanges that had one. */
class Latest {
  readonly #size: number
  #events: Event[] = []

  constructor(size: number) {
    this.#size = size
  }

  note(event: Event): void {
    const others = this.#events.filter(({ track }) => track !== event.track)
    this.#events = [event, ...others].sort((a, b) => b.at - a.at).slice(0, this.#size + 1)
  }

  apartFrom(track: Track): Event[] {
    return this.#events.filter((event) => event.track !== track).slice(0, this.#size)
  }
}

/** What has happened so far in the exchanges that one cassette records. */
export class Timeline {
  clock = 0
  hasOverlap = false
  /** The latest requests, and messages from the client. */
  readonly sent = new Latest(3)
  /** The latest piece and the latest end are enough, because on replay each waits for the ones before it. */
  readonly pieces = new Latest(1)
  readonly ends = new Latest(1)
  #lastId: number

  constructor(lastId: number) {
    this.#lastId = lastId
  }

  begin(): Track {
    return new Track(this, ++this.#lastId)
  }
}

/** One exchange on a timeline. Each call for a part of the answer returns what that part came after. */
export class Track {
  readonly #timeline: Timeline
  readonly #id: number
  #isCause = false
  /** The latest end of another exchange that `afterOthers` has waited for. */
  #settled: Event | undefined
  #interaction: Interaction | undefined
  /** The timeline's clock when the server last did something in this exchange. */
  #since: number
  #sinceTime = elapsed()

  constructor(timeline: Timeline, id: number) {
    this.#timeline = timeline
    this.#id = id
    this.clientSent(0)
    this.#since = timeline.clock
  }

  /** The interaction gets an id only if another interaction refers to it, which may happen later. */
  storedAs(interaction: Interaction | undefined): void {
    this.#interaction = interaction
    if (interaction && this.#isCause) interaction.id = this.#id
  }

  clientSent(step: number): undefined {
    this.#timeline.sent.note({ track: this, step, at: ++this.#timeline.clock })
  }

  /**
   * A message reaches its client in fewer turns than a response does. It is held until the client has had the responses
   * that came before it, or the order that is noted would not be the one that the client saw.
   */
  async afterOthers(): Promise<void> {
    for (let round = 0; round < MOST_ROUNDS; round++) {
      const [latest] = this.#timeline.ends.apartFrom(this)
      if (latest === this.#settled) return
      this.#settled = latest
      await severalTurnsAndATimer()
    }
  }

  piece(step: number): Cause[] | undefined {
    const causes = this.causes()
    this.#timeline.pieces.note({ track: this, step, at: this.#since })
    return causes
  }

  /** An end that follows at once counts as a part of what came before it. */
  end(isPrompt: boolean): Cause[] | undefined {
    const causes = isPrompt ? undefined : this.causes()
    this.#timeline.ends.note({ track: this, step: Infinity, at: this.#since })
    return causes
  }

  /** Notes that the server has acted, and returns what other exchanges have done since it last did. */
  causes(): Cause[] | undefined {
    const { sent, ends, pieces } = this.#timeline
    const [since, sinceTime] = [this.#since, this.#sinceTime]
    this.#since = ++this.#timeline.clock
    this.#sinceTime = elapsed()
    const events = [sent, ends, pieces].flatMap((kind) => kind.apartFrom(this)).filter(({ at }) => at > since)
    if (events.length === 0) return undefined
    this.#timeline.hasOverlap = true
    const delay = Math.ceil((this.#sinceTime - sinceTime) / DELAY_STEP_MS) * DELAY_STEP_MS
    return events
      .filter(({ track, step }) => step === 0 || !events.some((other) => other.track === track && other.step > step))
      .map(({ track, step }) => {
        track.#isCause = true
        track.storedAs(track.#interaction)
        return { id: track.#id, step, delay }
      })
  }
}
