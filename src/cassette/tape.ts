// The stored interactions of one cassette, and which of them are spent.
import type { Entry } from '../formats/document.ts'
import { NO_BYTES } from '../http/bytes.ts'
import type { HttpRequest, Interaction, RequestHead } from '../http/messages.ts'
import { closestRequest, type Closest } from '../matching/closest.ts'
import type { Matcher } from '../matching/matchers.ts'
import { RequestIndex } from '../matching/request-index.ts'

export interface Track {
  readonly entry: Entry
  /** From 1, as `cassette show` counts. */
  readonly number: number
  /** After the beforePlayback hooks. */
  readonly interaction: Interaction
  /** The form in which live requests are compared with it. */
  readonly request: HttpRequest
  spent: boolean
}

export class Tape {
  readonly tracks: readonly Track[]
  readonly #matchers: readonly Matcher[]
  readonly #repeats: boolean
  readonly #hasPartialRequests: boolean
  #index: RequestIndex<Track> | undefined
  #headIndex: RequestIndex<Track> | undefined

  constructor(tracks: Track[], matchers: readonly Matcher[], repeats: boolean) {
    this.tracks = tracks
    this.#matchers = matchers
    this.#repeats = repeats
    this.#hasPartialRequests = tracks.some(({ request }) => request.partial)
  }

  get #byRequest(): RequestIndex<Track> {
    return (this.#index ??= new RequestIndex(this.tracks, this.#matchers))
  }

  #find(index: RequestIndex<Track>, request: HttpRequest): Track | undefined {
    return index.next(request) ?? (this.#repeats ? index.last(request) : undefined)
  }

  /** The track that would answer. The caller spends it. */
  find(request: HttpRequest): Track | undefined {
    if (this.tracks.length === 0) return undefined
    const track = this.#find(this.#byRequest, request)
    return track ?? this.findEarly(request)
  }

  /** A track that may answer once the body is there. */
  findByHead(head: RequestHead): Track | undefined {
    if (this.tracks.length === 0) return undefined
    this.#headIndex ??= new RequestIndex(
      this.tracks,
      this.#matchers.filter(({ parts }) => !parts.readsBody),
      { prefersEqualBody: false },
    )
    return this.#find(this.#headIndex, { ...head, body: NO_BYTES })
  }

  /** A track whose server answered without waiting for the body. On replay, the body may never come either. */
  findEarly(head: RequestHead): Track | undefined {
    const track = this.#hasPartialRequests ? this.findByHead(head) : undefined
    return track?.request.partial ? track : undefined
  }

  matching(request: HttpRequest): Track[] {
    return this.#byRequest.all(request)
  }

  closest(request: HttpRequest): Closest<Track> | undefined {
    return closestRequest(request, this.tracks, this.#matchers)
  }
}
