// Tracks how far each replayed interaction has come, so that an answer can wait for what it followed when recorded.
import type { Cause, Interaction } from '../../http/messages.ts'
import { nextTurn, severalTurns } from '../../support/clock.ts'
import { addTo } from '../../support/values.ts'

interface Replayable {
  readonly number: number
  readonly interaction: Interaction
}

/** A machine that replays may be slower than the one that recorded. */
const SLACK_MS = 250
/** A race moves a request by a few places. If several come this far behind, the run has an order of its own. */
const FAR_BEHIND = 20
const MOST_FAR_BEHIND = 2

/** Resolves after that many milliseconds, or as soon as `until` resolves. */
export type Wait = (milliseconds: number, until: Promise<void>) => Promise<void>

/** The steps that one cassette's interactions have reached, and the answers that wait for those steps. */
export class Progress {
  readonly #byId = new Map<number, Replayable[]>()
  readonly #reached = new Map<Replayable, number>()
  readonly #waiting = new Set<() => void>()
  readonly #onlyHeadsWait: boolean
  #nextBatch: Promise<void> | undefined
  #slack = SLACK_MS
  #furthest = 0
  #farBehind = 0

  constructor(replayables: readonly Replayable[]) {
    for (const each of replayables) if (each.interaction.id !== undefined) addTo(this.#byId, each.interaction.id, each)
    this.#onlyHeadsWait = replayables.every(
      ({ interaction: { messages, endAfter, response } }) =>
        !messages && !endAfter && !response?.chunks?.some(({ after }) => after),
    )
  }

  get #isInOwnOrder(): boolean {
    return this.#farBehind > MOST_FAR_BEHIND
  }

  /** A step of an answer counts once the client has had time to act on it. */
  reach(replayable: Replayable, step: number): void {
    if (step === 0 && replayable.number < this.#furthest - FAR_BEHIND) this.#farBehind++
    this.#furthest = Math.max(this.#furthest, replayable.number)
    if (
      replayable.interaction.id === undefined ||
      (this.#isInOwnOrder && this.#onlyHeadsWait && this.#waiting.size === 0)
    )
      return
    const note = (reached: number): void => {
      this.#reached.set(replayable, Math.max(reached, this.#reached.get(replayable) ?? 0))
      for (const check of this.#waiting) check()
    }
    note(0)
    if (step > 0) void this.#afterClientsActed().then(() => note(step))
  }

  /** Steps of the same turn share one wait. */
  #afterClientsActed(): Promise<void> {
    return (this.#nextBatch ??= nextTurn().then(() => {
      this.#nextBatch = undefined
      return severalTurns()
    }))
  }

  /** Finds the interaction with an id. Processes and tests that share a file may reuse ids, so the nearest counts. */
  #named(id: number, { number, interaction }: Replayable): Replayable | undefined {
    return this.#byId
      .get(id)
      ?.filter((other) => other.number !== number && other.interaction.test === interaction.test)
      .sort((a, b) => Math.abs(a.number - number) - Math.abs(b.number - number))[0]
  }

  /** Waits for the `causes`, or returns undefined if all have happened. `waited` is the delay that has passed. */
  hold(self: Replayable, causes: Cause[] | undefined, wait: Wait, waited = 0): Promise<void> | undefined {
    const isPlainHead = causes === self.interaction.after && !self.interaction.messages
    if (!causes || (isPlainHead && this.#isInOwnOrder)) return undefined
    const awaited = causes.flatMap(({ id, step }) => {
      const other = this.#named(id, self)
      return other ? { other, step } : []
    })
    // An HTTP request does not wait for the answer to another HTTP request that has not been made.
    const isOptional = (other: Replayable, step: number): boolean =>
      step > 0 && !this.#reached.has(other) && !self.interaction.messages && !other.interaction.messages
    const isDue = (): boolean =>
      awaited.every(({ other, step }) => (this.#reached.get(other) ?? -1) >= step || isOptional(other, step))
    if (isDue()) return undefined
    let check!: () => void
    const due = new Promise<void>((resolve) => this.#waiting.add((check = () => isDue() && resolve())))
    const delay = Math.max(...causes.map((cause) => cause.delay))
    return wait(Math.max(0, delay - waited) + this.#slack, due).then(() => {
      this.#waiting.delete(check)
      // The wait timed out, so this run differs from the recording. Later waits get no slack, to keep the run fast.
      if (!isDue()) this.#slack = 0
    })
  }
}
