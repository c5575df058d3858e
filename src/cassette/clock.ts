// `cassette.now`: the present while recording, and that same moment on each replay.
import { now } from '../support/clock.ts'
import type { PlainObject } from '../support/values.ts'

const KEY = 'cassette_now'

export const withoutClocks = (metadata: PlainObject): PlainObject =>
  Object.fromEntries(Object.entries(metadata).filter(([key]) => key !== KEY && !key.startsWith(`${KEY} `)))

/** The moment of one cassette, which is kept in the file's metadata. */
export class Clock {
  /** Each of the tests that share a file has its own moment. */
  readonly key: string
  /** The moment has been read, and the file does not have it. */
  isUnsaved = false
  readonly #stored: number | undefined
  readonly #fallback: number | undefined
  #time: number | undefined

  /** `metadata` is undefined if the recording is being replaced. `recordedAt` serves if the recording has no moment. */
  constructor(metadata: PlainObject | undefined, test: string | undefined, recordedAt: Date | undefined) {
    this.key = test === undefined ? KEY : `${KEY} ${test}`
    this.#stored = new Date(metadata?.[this.key] as string).getTime() || undefined
    this.#fallback = recordedAt?.getTime()
  }

  read(): Date {
    this.isUnsaved ||= this.#time === undefined && this.#stored === undefined
    this.#time ??= this.#stored ?? this.#fallback ?? Math.floor(now())
    return new Date(this.#time)
  }

  /** What the file's metadata should have under `key`. */
  get text(): string | undefined {
    const time = this.#time ?? this.#stored
    return time === undefined ? undefined : new Date(time).toISOString()
  }
}
