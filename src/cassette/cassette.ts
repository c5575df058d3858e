// The public face of an inserted cassette.
import type { Interaction } from '../http/messages.ts'

// TypeScript has the symbol only from 5.2, and only with the right `lib`.
declare global {
  interface SymbolConstructor {
    readonly asyncDispose: unique symbol
  }
}

/** An inserted cassette. */
export interface Cassette {
  /** `await using` ejects it. */
  [Symbol.asyncDispose](): PromiseLike<void>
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
