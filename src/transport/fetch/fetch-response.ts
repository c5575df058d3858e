// Makes a Response look fetched. The constructor cannot set the URL or the type, or make the headers read-only.

const READ_ONLY: PropertyDescriptor = {
  value() {
    throw new TypeError('immutable')
  },
  writable: true,
  configurable: true,
}

interface Facts {
  isRedirected?: boolean
  /** Whether the response's headers can be changed. */
  isMutable?: boolean
}

/** A base class whose constructor returns its argument, so that a subclass adds private fields to that object. */
class ReturnsArgument {
  constructor(subject: object) {
    return subject
  }
}

/** Keeps facts in a private field of the response itself. A WeakMap would slow every garbage collection. */
class PrivateFacts extends ReturnsArgument {
  #value: { url: string; facts: Facts } | undefined

  static of(response: object): { url: string; facts: Facts } | undefined {
    return #value in response ? response.#value : undefined
  }

  static set(response: object, url: string, facts: Facts): void {
    const known = #value in response ? response : new PrivateFacts(response)
    known.#value = { url, facts }
  }
}

// All responses share these descriptors. With functions of its own, each response would be a slow object in V8.
const URL_TRAIT: PropertyDescriptor = {
  get(this: Response) {
    return PrivateFacts.of(this)?.url
  },
  configurable: true,
}
const TYPE_TRAIT: PropertyDescriptor = { get: () => 'basic', configurable: true }
const CLONE_TRAIT: PropertyDescriptor = {
  value(this: Response) {
    return asFetched((Object.getPrototypeOf(this) as Response).clone.call(this), this.url, PrivateFacts.of(this)?.facts)
  },
  writable: true,
  configurable: true,
}

export function asFetched(response: Response, url: string, facts: Facts = {}): Response {
  PrivateFacts.set(response, url, facts)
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
