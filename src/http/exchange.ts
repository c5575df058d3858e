// The interface between transport/ and answering/. Neither imports the other.
import type { Duplex } from 'node:stream'
import type { HttpHeaders } from './headers.ts'
import type { GoAway, HttpRequest, HttpResponse, RequestHead, ResponseHead } from './messages.ts'

/**
 * Takes a response piece by piece. One of `end`, `fail`, `hangUp` and `upgrade` comes last. `fail` or `hangUp` may
 * follow `end` while the client is still sending, or has yet to read the response.
 */
export interface ResponseSink {
  /** True if the client would only decode the Content-Encoding, so that a replay can give it the decoded body. */
  readonly takesContent?: boolean | undefined
  /**
   * The server has been reached, so the request may count as sent. A response implies it.
   * `mock` names another tool that stands where the network should be.
   */
  connected(mock?: string): void
  /** Passes on a 1xx response. */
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
  /** The server is closing its HTTP/2 connection. This may follow `end`. Returns whether the client speaks HTTP/2. */
  goAway?(frame: GoAway): boolean
}

/** A client that an answer is played to, at the pace of a network. */
export interface WaitingClient extends ResponseSink {
  readonly method: string
  /** The client has left. */
  readonly isOver: boolean
  /** Waits at least one turn of the event loop, as a network would. The wait ends early when `until` resolves. */
  wait(milliseconds: number, until?: Promise<void>): Promise<void>
  /** Nothing more will come, and the connection stays open. */
  stayOpen(): void
}

/** A request body that may still be arriving. */
export interface RequestBody {
  readonly complete: boolean
  /** Returns what has arrived so far, or undefined once the body is too large to store. */
  received(): Buffer | undefined
  /** Runs `listener` once all has arrived, without asking the client for it. */
  onComplete(listener: () => void): void
  /** The server has not taken all that has arrived. */
  readonly isStuck: boolean
  /** Acts like a server that stops reading: writes beyond this many bytes, and the last write, do not finish. */
  stallAfter(bytes: number): void
  /** Resolves to the whole body. It never resolves if the client leaves first. */
  whole(): Promise<Buffer>
  /** Works like `whole`, but needs no event loop. Only the body of a joined process has it. */
  whenWhole?(listener: (bytes: Buffer) => void): void
}

/** Gets the bytes that one side of a connection sends. Empty bytes mean that this side has closed. */
export type Listener = (from: 'client' | 'server', bytes: Buffer) => void

/** The server's end of a joined process's upgraded connection. Its bytes go straight to the client, and can be overheard. */
export interface RelayedPeer extends Duplex {
  overhear(listener: Listener): void
}

/** One request of a client, waiting for its answer. */
export interface Exchange {
  readonly head: RequestHead
  readonly body: RequestBody
  readonly client: ResponseSink
  /** Names the kind of request, if it is a kind that can only be forwarded. */
  readonly unrecordable?: string | undefined
  /** The client left before the request could be decided. It needs no answer, but live the server would have got it. */
  readonly isAbandoned?: boolean | undefined
  /** The client is another process or thread, which has joined the cassette. */
  readonly isJoined?: boolean
  /** Sends the request to the real server, as the client would have. Only the server sees `addedHeaders`. */
  forward(sink: ResponseSink, addedHeaders?: HttpHeaders): void
  /**
   * `listener` runs if the client leaves before the response is over. `isUnreached` is for a pipelined request whose
   * connection ended at an earlier one, and which the client will send again.
   */
  onAbort(listener: (isUnreached: boolean) => void): void
}

/** A request that has been created but not yet sent. */
export interface PendingRequest {
  answer(exchange: Exchange): void
  /** Reports that the request will never be sent. It does nothing after `answer`. */
  cancel(): void
}

/** A request that may be replayed without a socket. Otherwise it is answered or cancelled like any other. */
export interface Shortcut extends PendingRequest {
  /** True if the answer is in another process, so that `find` cannot know at once whether there is one. */
  readonly mayDecline?: boolean
  /** Returns the function that plays the stored answer, if an answer exists and `suits`. Otherwise it has no effect. */
  find(
    request: HttpRequest,
    suits: (response: HttpResponse) => boolean,
  ): ((exchange: Exchange, decline: () => void) => void) | undefined
  /** Reports that the client left at once. An interaction is spent only if its recorded client left too. */
  abandon(request: HttpRequest | undefined): void
}

export type Protocol = 'http/1.1' | 'h2'

/** The functions through which the transport has its requests answered. */
export interface Answerer {
  /** Begins a request. Call it where the request is created, because only there is the async context the test's. */
  begin(): PendingRequest
  /** Begins a request that can do without a socket. Returns undefined if no cassette could answer it that way. */
  beginShortcut(): Shortcut | undefined
  /** Chooses the protocol for a client that offers both to `origin`. Undefined leaves the choice to the real server. */
  protocolFor(origin: string): Protocol | undefined | Promise<Protocol | undefined>
  /** Whether all requests of the calling code to `origin` are left alone. */
  ignores(origin: string): boolean
  /**
   * Decides on a request that cannot be intercepted. Returns the error to refuse it with, or undefined to let it out.
   * `client` names what made the request, if that is known.
   */
  slipped(request: RequestHead, client?: string): Error | undefined
  /** Works like `slipped`, for a write to a socket, which can wait for the decision. */
  slippedWrite(request: RequestHead): Error | undefined | Promise<Error | undefined>
  /** Warns that a request reached the network although it should have been recorded or refused. */
  escaped(uri: string, client: string): void
}

/** A sink that ignores everything. Spread it into a sink that wants only some of the calls. */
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
  #next: ResponseSink

  constructor(next: ResponseSink) {
    this.#next = next
  }

  protected stopRelaying(): void {
    this.#next = DISCARDING_SINK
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

  goAway(frame: GoAway): boolean {
    return this.#next.goAway?.(frame) ?? false
  }
}
