// How long an eject waits for one request.
import { mediaType } from '../http/headers.ts'
import { declaredLength, type ResponseHead } from '../http/messages.ts'
import { clearTimeout, elapsed, LONGEST_TIMER_MS, setTimeout } from '../support/clock.ts'

// A body with no declared length may never end, so an eject waits only this long for it.
const STREAM_GRACE_MS = 250
const UNKNOWN_LENGTH_GRACE_MS = 1000

export const isStream = (head: ResponseHead): boolean =>
  /event-stream|ndjson|jsonl|json-seq|stream\+json|x-mixed-replace|grpc/.test(mediaType(head.headers))

/** Keeps an eject waiting until the request and everything that holds it are done, or until time is up. */
export class EjectWait {
  /** No eject waits for the request any more. */
  isSettled = false
  /** The request itself is the first hold. */
  #holds = 1
  #deadline: number | undefined
  #timer: NodeJS.Timeout | undefined
  readonly #listeners: (() => void)[] = []

  /** Whether an eject has begun to wait. */
  get hasBegun(): boolean {
    return this.#deadline !== undefined
  }

  begin(deadline: number): void {
    this.#deadline = Math.min(this.#deadline ?? deadline, deadline)
  }

  /** Calls `giveUp` at the deadline, or sooner if `unfinished`, the response that is under way, may never end. */
  setTimer(unfinished: ResponseHead | undefined, giveUp: () => void): void {
    if (this.isSettled) return
    const mayNeverEnd = unfinished && declaredLength(unfinished.headers) === undefined
    const grace = !mayNeverEnd ? LONGEST_TIMER_MS : isStream(unfinished) ? STREAM_GRACE_MS : UNKNOWN_LENGTH_GRACE_MS
    clearTimeout(this.#timer)
    this.#timer = setTimeout(giveUp, Math.max(0, Math.min(grace, this.#deadline! - elapsed())))
  }

  /** Makes an eject wait until the returned function is called. */
  hold(): () => void {
    this.#holds++
    return () => this.release()
  }

  release(): void {
    if (--this.#holds === 0) this.settle()
  }

  onSettled(listener: () => void): void {
    this.#listeners.push(listener)
  }

  settle(): void {
    this.isSettled = true
    clearTimeout(this.#timer)
    for (const listener of this.#listeners.splice(0)) listener()
  }
}
