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

const known = new WeakMap<Response, { url: string; facts: Facts }>()

// Shared between all responses: functions of their own would make each a slow object.
const HEADER_TRAITS = { set: READ_ONLY, append: READ_ONLY, delete: READ_ONLY }
const TRAITS: PropertyDescriptorMap = {
  url: {
    get(this: Response) {
      return known.get(this)?.url
    },
    configurable: true,
  },
  type: { get: () => 'basic', configurable: true },
  clone: {
    value(this: Response) {
      return asFetched((Object.getPrototypeOf(this) as Response).clone.call(this), this.url, known.get(this)?.facts)
    },
    writable: true,
    configurable: true,
  },
}

export function asFetched(response: Response, url: string, facts: Facts = {}): Response {
  known.set(response, { url, facts })
  if (!facts.isMutable) Object.defineProperties(response.headers, HEADER_TRAITS)
  if (facts.isRedirected) Object.defineProperty(response, 'redirected', { value: true, configurable: true })
  return Object.defineProperties(response, TRAITS)
}
