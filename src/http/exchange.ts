// The interface between transport/ and answering/. Neither imports the other.
import type { Duplex } from 'node:stream'
import type { HttpHeaders } from './headers.ts'
import type { HttpRequest, HttpResponse, RequestHead, ResponseHead } from './messages.ts'

/**
 * Takes a response piece by piece. One of `end`, `fail`, `hangUp` and `upgrade` comes last. `fail` or `hangUp` may follow
 * `end` while the client is still sending, or has yet to read the response.
 */
export interface ResponseSink {
  /** It would only undo the Content-Encoding, so a replay gives it the content. */
  readonly takesContent?: boolean | undefined
  /**
   * The server has been reached, so the request may count as sent. A response implies it.
   * `mock` names another tool that stands where the network should be.
   */
  connected(mock?: string): void
  /** A 1xx response. */
  inform(head: ResponseHead): void
  start(head: ResponseHead): void
  /** Returns a promise when the reader is behind. Write no more until it resolves. */
  write(chunk: Buffer): Promise<void> | undefined
  /** `isOverrun` says that bytes which are no HTTP came right behind the response. */
  end(trailers?: HttpHeaders, isOverrun?: boolean): void
  /** The connection breaks with this error. */
  fail(error: Error): void
  /** The server closes the connection before the response is whole. */
  hangUp(): void
  /** The connection stops being HTTP. From here on the client talks to `peer`. */
  upgrade(head: ResponseHead, peer: Duplex): void
}

/** A client that an answer is played to, at the pace of a network. */
export interface WaitingClient extends ResponseSink {
  readonly method: string
  /** The client has left. */
  readonly isOver: boolean
  /** Resolves no sooner than the next turn of the event loop, as anything from a network would. `until` ends it early. */
  wait(milliseconds: number, until?: Promise<void>): Promise<void>
  /** Nothing more will come, and the connection stays open. */
  stayOpen(): void
}

/** A request body that may still be arriving. */
export interface RequestBody {
  readonly complete: boolean
  /** What has arrived so far. Undefined once it is too large to store. */
  received(): Buffer | undefined
  /** Runs `listener` once all has arrived, without asking the client for it. */
  onComplete(listener: () => void): void
  /** The server has not taken all that has arrived. */
  readonly isStuck: boolean
  /** Like a server that has stopped reading: the client's writes do not finish beyond this many bytes, or at the end. */
  stallAfter(bytes: number): void
  /** Never resolves if the client leaves first. */
  whole(): Promise<Buffer>
}

/** One request of a client, waiting for its answer. */
export interface Exchange {
  readonly head: RequestHead
  readonly body: RequestBody
  readonly client: ResponseSink
  /** Set when the request is of a kind that can only be forwarded. Names the kind. */
  readonly unrecordable?: string | undefined
  /** Sends the request to the real server, as the client would have. */
  forward(sink: ResponseSink): void
  /**
   * `listener` runs if the client leaves before the response is over. `isUnreached` is for a pipelined request whose
   * connection ended at an earlier one, and which the client will send again.
   */
  onAbort(listener: (isUnreached: boolean) => void): void
}

/** A request that has been created but not yet sent. */
export interface PendingRequest {
  answer(exchange: Exchange): void
  /** The request will never be sent. Does nothing after `answer`. */
  cancel(): void
}

/** A request that may be replayed with no socket. If it is not, it is answered or cancelled like any other. */
export interface Shortcut extends PendingRequest {
  /** The function that plays the stored answer, if there is one and it `suits`. Otherwise nothing has happened. */
  find(request: HttpRequest, suits: (response: HttpResponse) => boolean): ((exchange: Exchange) => void) | undefined
  /** The client has left at once. That spends only an interaction whose client left too. */
  abandon(request: HttpRequest | undefined): void
}

export type Protocol = 'http/1.1' | 'h2'

/** What the transport is handed. */
export interface Answerer {
  /** Called where a request is created, because only there is the async context that of the test. */
  begin(): PendingRequest
  /** As `begin`, for a client that can do without a socket. Undefined if no cassette could answer it that way. */
  beginShortcut(): Shortcut | undefined
  /** For a client that offers both protocols to `origin`. Undefined leaves the choice to the real server. */
  protocolFor(origin: string): Protocol | undefined
  /** Whether all requests of the calling code to `origin` are left alone. */
  ignores(origin: string): boolean
  /**
   * For a request that cannot be intercepted: the error to refuse it with, or undefined if it may go out.
   * `client` names what made it, if that is known.
   */
  slipped(request: RequestHead, client?: string): Error | undefined
  /** For one that could not be stopped either. */
  escaped(uri: string, client: string): void
}

/** To spread into a sink that wants only some of the calls. */
export const DISCARDING_SINK: ResponseSink = {
  connected() {},
  inform() {},
  start() {},
  write: () => undefined,
  end() {},
  fail() {},
  hangUp() {},
  upgrade: (_head, peer) => void peer.destroy(),
}

/** Passes everything on. Subclasses override what they want to see. */
export class RelaySink implements ResponseSink {
  readonly #next: ResponseSink

  constructor(next: ResponseSink) {
    this.#next = next
  }

  connected(mock?: string): void {
    this.#next.connected(mock)
  }

  inform(head: ResponseHead): void {
    this.#next.inform(head)
  }

  start(head: ResponseHead): void {
    this.#next.start(head)
  }

  write(chunk: Buffer): Promise<void> | undefined {
    return this.#next.write(chunk)
  }

  end(trailers?: HttpHeaders, isOverrun?: boolean): void {
    this.#next.end(trailers, isOverrun)
  }

  fail(error: Error): void {
    this.#next.fail(error)
  }

  hangUp(): void {
    this.#next.hangUp()
  }

  upgrade(head: ResponseHead, peer: Duplex): void {
    this.#next.upgrade(head, peer)
  }
}
