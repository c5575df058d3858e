// All that is said over a link. The owner is the process that has the cassette, and a joiner hands its requests to it.
import type { HttpHeaders } from '../../http/headers.ts'
import type { GoAway, NetworkFailure, RequestHead, ResponseHead } from '../../http/messages.ts'
import { describeFailure, reviveFailure } from '../../http/failures.ts'
import { UnhandledRequestError } from '../../support/errors.ts'

/** An error on its way to another process. Only a miss has a `request`. */
export type SentError = NetworkFailure & { request?: { method: string; uri: string } }

export const describeError = (error: Error): SentError => ({
  ...describeFailure(error),
  ...(error instanceof UnhandledRequestError && { request: error.request }),
})

export const reviveError = (sent: SentError): Error =>
  sent.request ? new UnhandledRequestError(sent.message, sent.request) : reviveFailure(sent)

/** A request's body, as far as it has come. `bytes` is undefined if it is too large to store. */
export interface BodyState {
  bytes: Buffer | undefined
  isComplete: boolean
  isStuck: boolean
}

/** A request, as a joiner hands it over. */
export interface Opening {
  /** Names the test that the request belongs to. */
  ticket: string
  head: RequestHead
  body: BodyState
  unrecordable: string | undefined
  isAbandoned: boolean | undefined
  speaksHttp2: boolean
  /** The request is a call of fetch that has no socket. It is replayed, or else declined. */
  isShortcut: boolean
}

export interface Messages {
  // A joiner's request.
  request(opening: Opening): void
  body(state: BodyState): void
  abort(isUnreached: boolean): void

  // What the owner wants done with it.
  wantBody(): void
  stallAfter(bytes: number): void
  forward(addedHeaders: HttpHeaders | undefined): void
  decline(): void

  // The calls of a `ResponseSink`. They go to the owner from the real server, and from the owner to the client.
  connected(mock: string | undefined): void
  inform(head: ResponseHead): void
  start(head: ResponseHead): void
  write(chunk: Buffer): void
  end(trailers: HttpHeaders | undefined, isOverrun: boolean | undefined): void
  fail(error: SentError): void
  hangUp(): void
  goAway(frame: GoAway): void
  /** The bytes after the upgrade have a channel of their own, which uses `write`, `took`, `end` and `close`. */
  upgrade(head: ResponseHead, channel: number): void
  /** The reader has dealt with this many more bytes. */
  took(bytes: number): void
  close(error: SentError | undefined): void

  // A question, and its answer. `ask` opens a channel, or is part of a longer talk.
  ask(name: string, args: unknown[]): void
  reply(value: unknown): void

  /** The deputy has played all of an answer that had no end. */
  stayOpen(): void
  /** The link is about to end, for this reason. */
  broken(reason: string): void
}
