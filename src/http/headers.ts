import { toByteString } from './bytes.ts'

export type HeaderPair = readonly [name: string, value: string]

const BEYOND_ONE_BYTE = /[\u0100-\uffff]/
const PLAIN_VALUE = /^(?! )[ -~]*$(?<! )/

/**
 * The headers of a request or a response, as they cross the wire: case, order and repeats are kept, and look-ups
 * ignore case. Values have one character per byte, as in `node:http` and `fetch`.
 *
 * @example
 * response.headers.get('content-type') // 'application/json'
 * response.headers.delete('set-cookie')
 * for (const [name, value] of response.headers) console.log(name, value)
 */
export class HttpHeaders implements Iterable<HeaderPair> {
  #pairs: HeaderPair[]

  constructor(pairs: Iterable<HeaderPair> = []) {
    this.#pairs = [...pairs]
  }

  /** Makes headers from a flat list of names and values, such as `rawHeaders`. */
  static fromRaw(raw: readonly string[]): HttpHeaders {
    const headers = new HttpHeaders()
    for (let index = 0; index < raw.length; index += 2) headers.#pairs.push([raw[index]!, raw[index + 1]!])
    return headers
  }

  /** The number of header lines. A repeated header counts each time. */
  get size(): number {
    return this.#pairs.length
  }

  /** Returns all values of `name` joined with `, `, or undefined if there is no such header. */
  get(name: string): string | undefined {
    const wanted = name.toLowerCase()
    const pairs = this.#pairs
    let joined: string | undefined
    // This loops by index, because it runs many times for each request, mostly before V8 has optimised it.
    for (let index = 0; index < pairs.length; index++) {
      const pair = pairs[index]!
      if (isNamed(pair, wanted)) joined = joined === undefined ? pair[1] : `${joined}, ${pair[1]}`
    }
    return joined
  }

  /** Returns each value of `name` in order, or an empty list. Use this for `Set-Cookie`. */
  getAll(name: string): string[] {
    const wanted = name.toLowerCase()
    const values: string[] = []
    for (const pair of this.#pairs) if (isNamed(pair, wanted)) values.push(pair[1])
    return values
  }

  /** Whether there is a header called `name`, even an empty one. */
  has(name: string): boolean {
    return this.get(name) !== undefined
  }

  /** Replaces all values of `name`. An existing header keeps its place and spelling, and a new one goes last. */
  set(name: string, value: string): void {
    const wanted = name.toLowerCase()
    const first = this.#pairs.findIndex((pair) => isNamed(pair, wanted))
    if (first === -1) return this.append(name, value)
    this.#pairs[first] = [this.#pairs[first]![0], asBytes(value)]
    this.#pairs = this.#pairs.filter((pair, index) => index === first || !isNamed(pair, wanted))
  }

  /** Adds a line at the end, and keeps any earlier values of `name`. */
  append(name: string, value: string): void {
    this.#pairs.push([name, asBytes(value)])
  }

  /** Removes every line of `name`. */
  delete(name: string): void {
    const unwanted = name.toLowerCase()
    this.#pairs = this.#pairs.filter((pair) => !isNamed(pair, unwanted))
  }

  /** Whether both have the same lines, in the same case and order. */
  equals(other: HttpHeaders): boolean {
    const own = this.#pairs
    const pairs = other.#pairs
    if (pairs.length !== own.length) return false
    for (let index = 0; index < own.length; index++) {
      const a = own[index]!
      const b = pairs[index]!
      if (a !== b && (a[0] !== b[0] || a[1] !== b[1])) return false
    }
    return true
  }

  /** Yields each line as `[name, value]`, with the name in its original case. */
  [Symbol.iterator](): Iterator<HeaderPair> {
    return this.#pairs[Symbol.iterator]()
  }

  /** Returns a copy of the lines, as `[name, value]` pairs. */
  toJSON(): HeaderPair[] {
    return [...this.#pairs]
  }

  [Symbol.for('nodejs.util.inspect.custom')](): HeaderPair[] {
    return this.toJSON()
  }
}

// Until V8 has optimised a function, taking a pair apart with [name] costs several times the rest.
const isNamed = (pair: HeaderPair, lowerCase: string): boolean =>
  pair[0].length === lowerCase.length && pair[0].toLowerCase() === lowerCase

const asBytes = (value: string): string => (BEYOND_ONE_BYTE.test(value) ? toByteString(value) : value)

/** Whether a comma-separated header, such as Connection, lists `token`. */
export function listsToken(headers: HttpHeaders, name: string, token: string): boolean {
  const value = headers.get(name)?.toLowerCase()
  return value !== undefined && value.includes(token) && value.split(',').some((item) => item.trim() === token)
}

/** The Content-Type in lower case, without parameters. */
export const mediaType = (headers: HttpHeaders): string =>
  (headers.get('content-type') ?? '').split(';', 1)[0]!.trim().toLowerCase()

type HeaderRole = 'hopByHop' | 'forbiddenInHttp2' | 'setByUndici' | 'forProxy'

/** The headers that concern a connection. undici sets or acts on some itself, and a proxy keeps those meant for it. */
const HEADER_ROLES: Record<string, HeaderRole[]> = {
  connection: ['hopByHop', 'forbiddenInHttp2', 'setByUndici'],
  'keep-alive': ['hopByHop', 'forbiddenInHttp2', 'setByUndici'],
  'transfer-encoding': ['hopByHop', 'forbiddenInHttp2', 'setByUndici'],
  upgrade: ['hopByHop', 'forbiddenInHttp2', 'setByUndici'],
  'proxy-connection': ['hopByHop', 'forbiddenInHttp2'],
  te: ['forbiddenInHttp2', 'forProxy'],
  'http2-settings': ['forbiddenInHttp2', 'forProxy'],
  host: ['setByUndici'],
  expect: ['setByUndici', 'forProxy'],
  trailer: ['forProxy'],
  'proxy-authorization': ['forProxy'],
  'proxy-authenticate': ['forProxy'],
  'proxy-authentication-info': ['forProxy'],
}

export const headersThatAre = (role: HeaderRole): ReadonlySet<string> =>
  new Set(Object.keys(HEADER_ROLES).filter((name) => HEADER_ROLES[name]!.includes(role)))

/** Headers about one connection or its framing. They say nothing of the message itself. */
export const CONNECTION_HEADERS = headersThatAre('hopByHop')

export const isToken = (text: string): boolean => /^[\w!#$%&'*+.^`|~-]+$/.test(text)

/** Replaces control characters. Stored text may hold anything, and a line break would add headers of its own. */
// oxlint-disable-next-line no-control-regex
export const safeFieldValue = (value: string): string => value.replace(/[\x00-\x08\x0a-\x1f\x7f]+/g, ' ')

/** The headers that can be put on the wire, each on one line. */
export function sendable(headers: HttpHeaders): HeaderPair[] {
  const pairs: HeaderPair[] = []
  for (const pair of headers) if (isToken(pair[0])) pairs.push([pair[0], safeFieldValue(pair[1])])
  return pairs
}

export function headerLines(headers: Iterable<HeaderPair>): string {
  let lines = ''
  for (const pair of headers) lines += `${pair[0]}: ${pair[1]}\r\n`
  return lines
}

/** Whether a value is printable ASCII with no space at either end, so that nothing on the way would change it. */
export const isPlainValue = (value: unknown): boolean => typeof value === 'string' && PLAIN_VALUE.test(value)

/** Returns the headers without those that are about one connection, which a proxy must not pass on. */
export function endToEnd(headers: HttpHeaders): HttpHeaders {
  const isHop = (name: string): boolean => CONNECTION_HEADERS.has(name) || listsToken(headers, 'connection', name)
  const result = new HttpHeaders(
    [...headers].filter(([name]) => name.toLowerCase() === 'content-length' || !isHop(name.toLowerCase())),
  )
  if (headers.has('transfer-encoding')) result.delete('content-length')
  return result
}

/** The protocol that a request asks to switch to, in lower case. */
export const upgradeOf = (headers: HttpHeaders): string | undefined =>
  listsToken(headers, 'connection', 'upgrade') ? headers.get('upgrade')?.toLowerCase() : undefined

/** The parts of a Content-Range. `total` is a number or `*`. */
export function parseContentRange(value: string): { first: number; length: number; total: string } | undefined {
  const [, first, last, total] = /^bytes (\d+)-(\d+)\/(\d+|\*)$/.exec(value) ?? []
  return total === undefined ? undefined : { first: Number(first), length: Number(last) - Number(first) + 1, total }
}

/** Returns milliseconds since 1970, or NaN. All three date formats are in GMT, although asctime does not say so. */
export function parseHttpDate(text: string): number {
  if (!/\d:\d\d/.test(text)) return NaN
  return Date.parse(/^[a-z]{3} +[a-z]{3} +\d\d? +[\d:]+ +\d{4}$/i.test(text) ? `${text} GMT` : text)
}
