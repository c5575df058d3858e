// The public face of an inserted cassette.
/// <reference lib="esnext.disposable" preserve="true" />
import type { Interaction } from '../http/messages.ts'

/** An inserted cassette. `await using` ejects it. */
export interface Cassette extends AsyncDisposable {
  readonly name: string
  /** The file, or the key given to a custom persister. */
  readonly path: string
  /** Whether a request that nothing stored answers goes to the network. */
  readonly isRecording: boolean
  /** Copies of what can be replayed, followed by what this run has recorded so far. */
  readonly interactions: Interaction[]
  /** When the oldest stored interaction was recorded. Undefined while the cassette is recorded afresh. */
  readonly originallyRecordedAt: Date | undefined
  /** What the file has, with the `metadata` option on top. Saved whenever the file is written. */
  readonly metadata: Record<string, unknown>
}
