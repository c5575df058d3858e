import type { PastRequest } from './counting.ts'
import type { NetRule } from './net-connect.ts'
import type { Stub } from './stub.ts'

// A suite that only inserts and ejects never resets the history, and must not grow for that.
const KEPT_AFTER_EJECT = { requests: 500, bytes: 8 * 2 ** 20 }

/** The stubs, network rule and history of one test, or of the process. */
export class StubRegistry {
  /** Newest first. */
  stubs: Stub[] = []
  history: PastRequest[] = []
  netRule: NetRule | undefined
  /** Lets go of the requests that a stub left hanging. */
  readonly #releases = new Set<() => void>()

  /** Returns the function that withdraws `release`. */
  onReset(release: () => void): () => void {
    this.#releases.add(release)
    return () => this.#releases.delete(release)
  }

  reset(): void {
    this.stubs = []
    this.history = []
    for (const release of this.#releases) release()
    this.#releases.clear()
  }

  trimHistory(): void {
    let bytes = 0
    const recent = this.history.slice(-KEPT_AFTER_EJECT.requests)
    this.history = recent.slice(recent.findLastIndex(({ body }) => (bytes += body.length) > KEPT_AFTER_EJECT.bytes) + 1)
  }
}
