// Values that every format stores, and all in about the same way.
import { isText, toByteString, utf8Of } from '../http/bytes.ts'
import { HttpHeaders, isToken, type HeaderPair } from '../http/headers.ts'
import { isList, setOwn, type PlainObject } from '../support/values.ts'
import { Binary, Field } from './tree.ts'

export function readMethod(field: Field): string {
  // Ruby symbols start with a colon.
  const method = field.text().trim().replace(/^:/, '').toUpperCase()
  if (!isToken(method) || method.endsWith('.')) throw field.problem('must be an HTTP method, such as get')
  return method
}

/** The status that several tools write for a connection that failed. */
export const NO_RESPONSE = 0

export function readStatus(field: Field): number {
  const status = field.number()
  if (status !== NO_RESPONSE && (!Number.isInteger(status) || status < 100 || status > 999))
    throw field.problem('must be between 100 and 999')
  return status
}

const ISO_DATE = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|UTC|[+-]\d\d:?\d\d)?)?$/i
const HTTP_DATE = /^(?:[a-z]{3}, )?\d\d? [a-z]{3} \d{4} \d\d:\d\d:\d\d (?:GMT|UTC|[+-]\d{4})$/i

/** The last date is remembered, because most interactions of a file were recorded in the same second. */
let lastDate = { text: '', time: 0 }

/** Reads only HTTP and ISO dates, as `Date.parse` would guess at 01/02/2024. A time without a zone is UTC. */
export function readDate(field: Field): Date | undefined {
  const text = field.text('').trim()
  if (text === '') return undefined
  if (text === lastDate.text) return new Date(lastDate.time)
  const iso = ISO_DATE.exec(text)
  const zone = iso?.[3]?.toUpperCase().replace('UTC', 'Z') ?? 'Z'
  const date = new Date(iso ? `${iso[1]}T${iso[2] ?? '00:00'}${zone}` : HTTP_DATE.test(text) ? text : NaN)
  if (Number.isNaN(date.getTime())) {
    throw field.problem("must be a date such as 'Tue, 02 Jan 2024 15:04:05 GMT' or '2024-01-02T15:04:05Z'")
  }
  lastDate = { text, time: date.getTime() }
  return date
}

/** Ruby writes a URI object by its parts. */
export function withUriAsText(field: Field): Field {
  if (!field.isMap || !['scheme', 'host', 'path'].every((key) => key in field.map())) return field
  const part = (key: string, before = '', after = ''): string =>
    field.get(key).present ? before + field.get(key).text() + after : ''
  const user = part('user', '', `${part('password', ':')}@`)
  const port = /^(?:http:80|https:443)$/i.test(part('scheme') + part('port', ':')) ? '' : part('port', ':')
  const authority = part('host', `//${user}`, port)
  return new Field(part('scheme', '', ':') + authority + part('path') + part('query', '?') + part('fragment', '#'))
}

/**
 * Interactions with equal headers may share a node, which caches the parsed pairs under this key. A WeakMap would
 * outlive V8's quick collections, and keep the text of every file that a command has read in memory.
 */
const PAIRS = Symbol('header pairs')

/** Reads a map from each header's name to a value or a list of values. */
export function readHeaderMap(field: Field): HttpHeaders {
  const map: PlainObject & { [PAIRS]?: HeaderPair[] } = field.map()
  const known = map[PAIRS]
  if (known) return new HttpHeaders(known)
  const pairs: HeaderPair[] = []
  for (const name of Object.keys(map)) {
    const stored = map[name]
    // Plain strings are most of a file, so they skip Field, which is only needed to say where something is wrong.
    if (isList(stored) && stored.length === 1 && typeof stored[0] === 'string')
      pairs.push([name, toByteString(stored[0])])
    else for (const value of field.get(name).oneOrMany()) pairs.push([name, withUriAsText(value).byteString()])
  }
  Object.defineProperty(map, PAIRS, { value: pairs })
  return new HttpHeaders(pairs)
}

export const writeByteString = (value: string): string | Binary =>
  utf8Of(value) ?? new Binary(Buffer.from(value, 'latin1'))

export function writeHeaderMap(headers: Iterable<HeaderPair>): Record<string, (string | Binary)[]> {
  const map: Record<string, (string | Binary)[]> = {}
  for (const { 0: name, 1: value } of headers) {
    if (Object.hasOwn(map, name)) map[name]!.push(writeByteString(value))
    else setOwn(map, name, [writeByteString(value)])
  }
  return map
}

export const textOrBinary = (bytes: Buffer): string | Binary => (isText(bytes) ? bytes.toString() : new Binary(bytes))

/** Leaves out the keys whose value is undefined or false. */
export function compact(map: PlainObject): PlainObject {
  const result: PlainObject = {}
  for (const key in map) if (map[key] !== undefined && map[key] !== false) result[key] = map[key]
  return result
}
