// A request in the form in which it is compared. A client sends much the same headers each time, so what they hold is
// worked out once.
import { NO_BYTES } from '../http/bytes.ts'
import { HttpHeaders } from '../http/headers.ts'
import type { HttpRequest } from '../http/messages.ts'
import type { Policy } from './policy.ts'
import { Redaction, type RedactionOptions } from './redaction.ts'
import type { Filling } from './restore.ts'

/** A request without its credentials, and those by their stand-ins. */
export interface Comparable {
  request: HttpRequest
  values: ReadonlyMap<string, Filling>
}

interface KnownHeaders {
  redaction: Redaction
  /** Undefined if they hold no secret. */
  redacted: HttpHeaders | undefined
}

/** Another way to take the credentials out, for when the usual one finds no match. */
export type Variant = Pick<RedactionOptions, 'inPlaceOnly' | 'insideWords'>

const MOST_KNOWN = 100

export function comparableOf(request: HttpRequest, policy: Policy, options: Variant = {}): Comparable {
  const redaction = new Redaction([{ request }], policy, { ...options, forMatching: true })
  return { request: redaction.apply()[0]!.request, values: redaction.sent }
}

/** `comparableOf` with a cache for the headers. */
export class Comparables {
  readonly policy: Policy
  readonly #known = new Map<string, KnownHeaders>()
  #last: { headers: HttpHeaders; known: KnownHeaders } | undefined

  constructor(policy: Policy) {
    this.policy = policy
  }

  #about(headers: HttpHeaders): KnownHeaders {
    if (!this.#last?.headers.equals(headers))
      this.#last = { headers: new HttpHeaders(headers), known: this.#lookUp(headers) }
    return this.#last.known
  }

  #lookUp(headers: HttpHeaders): KnownHeaders {
    const key = JSON.stringify(headers.toJSON())
    let known = this.#known.get(key)
    if (known) return known
    const request = { method: 'GET', uri: '', headers, body: NO_BYTES }
    const redaction = new Redaction([{ request }], this.policy, { forMatching: true })
    const redacted = redaction.apply()[0]!.request.headers
    known = { redaction, redacted: redacted === headers ? undefined : redacted }
    if (this.#known.size >= MOST_KNOWN) this.#known.clear()
    this.#known.set(key, known)
    return known
  }

  of(request: HttpRequest): Comparable {
    // A function may name another secret for each request.
    const known = this.policy.hasFunctions ? undefined : this.#about(request.headers)
    if (!known?.redaction.leavesUrlAndBodyOf(request)) return comparableOf(request, this.policy)
    const { redaction, redacted } = known
    return { request: redacted ? { ...request, headers: new HttpHeaders(redacted) } : request, values: redaction.sent }
  }
}
