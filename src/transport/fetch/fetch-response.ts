// A Response like one that fetch returns. The constructor cannot make its URL, its type or its read-only headers.

const READ_ONLY: PropertyDescriptor = {
  value() {
    throw new TypeError('immutable')
  },
  writable: true,
  configurable: true,
}

interface Facts {
  isRedirected?: boolean
  /** Whether its headers can be changed. */
  isMutable?: boolean
}

/** Its constructor gives back what it is given, so a subclass puts its private fields on that. */
class Adopting {
  constructor(subject: object) {
    return subject
  }
}

/** What is known of a response, where nobody else sees it. A WeakMap would slow every garbage collection. */
class Known extends Adopting {
  #value: { url: string; facts: Facts } | undefined

  static of(response: object): { url: string; facts: Facts } | undefined {
    return #value in response ? response.#value : undefined
  }

  static set(response: object, url: string, facts: Facts): void {
    const known = #value in response ? response : new Known(response)
    known.#value = { url, facts }
  }
}

// Shared between all responses: functions of their own would make each a slow object.
const URL_TRAIT: PropertyDescriptor = {
  get(this: Response) {
    return Known.of(this)?.url
  },
  configurable: true,
}
const TYPE_TRAIT: PropertyDescriptor = { get: () => 'basic', configurable: true }
const CLONE_TRAIT: PropertyDescriptor = {
  value(this: Response) {
    return asFetched((Object.getPrototypeOf(this) as Response).clone.call(this), this.url, Known.of(this)?.facts)
  },
  writable: true,
  configurable: true,
}

export function asFetched(response: Response, url: string, facts: Facts = {}): Response {
  Known.set(response, url, facts)
  if (!facts.isMutable) {
    const { headers } = response
    Object.defineProperty(headers, 'set', READ_ONLY)
    Object.defineProperty(headers, 'append', READ_ONLY)
    Object.defineProperty(headers, 'delete', READ_ONLY)
  }
  if (facts.isRedirected) Object.defineProperty(response, 'redirected', { value: true, configurable: true })
  Object.defineProperty(response, 'url', URL_TRAIT)
  Object.defineProperty(response, 'type', TYPE_TRAIT)
  return Object.defineProperty(response, 'clone', CLONE_TRAIT)
}
