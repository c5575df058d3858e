// While recording: what each part of an answer came after, where exchanges overlap. Sequential traffic leaves no trace.
import type { Cause, Interaction } from '../http/messages.ts'
import { elapsed } from '../support/clock.ts'

/** Delays are rounded up to this, so that recordings differ less. */
const DELAY_STEP_MS = 25

interface Event {
  track: Track
  step: number
  /** Its place among all events. */
  at: number
}

/** The latest event of one kind, and the latest before it of another exchange. */
class Latest {
  #events: Event[] = []

  note(event: Event): void {
    const other = this.#events.find(({ track }) => track !== event.track)
    this.#events = other ? [event, other].sort((a, b) => b.at - a.at) : [event]
  }

  apartFrom(track: Track): Event | undefined {
    return this.#events.find((event) => event.track !== track)
  }
}

/** What has happened so far in the exchanges that one cassette records. */
export class Timeline {
  clock = 0
  /** Requests, and messages from the client. */
  readonly sent = new Latest()
  readonly pieces = new Latest()
  readonly ends = new Latest()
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
  #interaction: Interaction | undefined
  /** When the server last did something here. */
  #since: number
  #sinceTime = elapsed()

  constructor(timeline: Timeline, id: number) {
    this.#timeline = timeline
    this.#id = id
    this.clientSent(0)
    this.#since = timeline.clock
  }

  /** It gets its id only if another refers to it, which may happen later. */
  storedAs(interaction: Interaction | undefined): void {
    this.#interaction = interaction
    if (interaction && this.#isCause) interaction.id = this.#id
  }

  clientSent(step: number): undefined {
    this.#timeline.sent.note({ track: this, step, at: ++this.#timeline.clock })
  }

  head(): Cause[] | undefined {
    return this.#after([this.#timeline.sent, this.#timeline.ends, this.#timeline.pieces])
  }

  /** Two streams side by side do not wait for each other's pieces. */
  piece(step: number): Cause[] | undefined {
    const causes = this.#after([this.#timeline.sent, this.#timeline.ends])
    this.#timeline.pieces.note({ track: this, step, at: this.#since })
    return causes
  }

  /** An end that follows at once counts as a part of what came before it. */
  end(isPrompt: boolean): Cause[] | undefined {
    const causes = isPrompt ? undefined : this.#after([this.#timeline.sent, this.#timeline.ends])
    this.#timeline.ends.note({ track: this, step: Infinity, at: this.#since })
    return causes
  }

  #after(kinds: Latest[]): Cause[] | undefined {
    const [since, sinceTime] = [this.#since, this.#sinceTime]
    this.#since = ++this.#timeline.clock
    this.#sinceTime = elapsed()
    const events = kinds.flatMap((kind) => kind.apartFrom(this) ?? []).filter(({ at }) => at > since)
    if (events.length === 0) return undefined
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
