// The conditions that `with` takes, and how each is compared with a request.
import { fromByteString, toBuffer, toByteString } from '../http/bytes.ts'
import { contentOf } from '../http/codings.ts'
import type { HttpRequest } from '../http/messages.ts'
import { normalUrl, parseQuery, type QueryPair } from '../http/url.ts'
import { describeBytes } from '../matching/differences.ts'
import { ConfigurationError } from '../support/errors.ts'
import { must, type Check } from '../support/checks.ts'
import { isList, isObject, isPlainObject, isRegExp, toList, type PlainObject } from '../support/values.ts'
import { flatTree, readingsOfBody, readingsOfPairs, type Reading } from './data.ts'
import type { UrlPattern } from './url-pattern.ts'
import { isAsymmetric, mismatches, PartialMatch, type ExpectedFields, type Mismatch } from './values.ts'

/** What a request must have beside its method and URL. A value in an object may be a RegExp, a class or a function. */
export interface RequestConditions {
  /** The whole query, in any order: `{ page: 2 }` or `'page=2'`. For a part, use `including(…)` or `excluding(…)`. */
  query?: string | ExpectedFields
  /** Headers that the request must have, whatever their case: `{ accept: /json/ }`. It may have others too. */
  headers?: ExpectedFields
  /**
   * Exact text or bytes, a RegExp, a function, or an object that is compared with JSON, a form, multipart or XML.
   * @example body: { name: 'Ada', id: Number, email: /@example\.com$/ }
   */
  body?: string | ((text: string) => boolean) | ExpectedFields
  /** The login that the request must send in a Basic `Authorization` header. */
  basicAuth?: readonly [username: string, password: string] | { username: string; password: string }
}

export const CONDITION_CHECKS: Record<keyof RequestConditions, Check> = {
  query: must('an object or a string', (value) => typeof value === 'string' || (isObject(value) && !isList(value))),
  headers: must('an object', (value) => isObject(value) && !isList(value)),
  body: must(
    'a string, bytes, a RegExp, a function or an object',
    (value) => ['string', 'function'].includes(typeof value) || isObject(value),
  ),
  basicAuth(value) {
    const parts = isList(value) ? value : isPlainObject(value) ? [value['username'], value['password']] : []
    // `must` is not used here, because its message would show the password.
    if (parts.length !== 2 || parts.some((part) => typeof part !== 'string'))
      throw new ConfigurationError('basicAuth must be [username, password].')
  },
}

type Tagged = [part: 'query parameter' | 'header' | 'body field', mismatch: Mismatch]

/** Turns `Headers`, `URLSearchParams` and other iterables of pairs into a plain object. */
const fieldsOf = (value: object): PlainObject =>
  Symbol.iterator in value ? Object.fromEntries(flatTree([...(value as Iterable<QueryPair>)])) : (value as PlainObject)

/** The mismatches of the nearest reading, which are none if it fits. `excluding(…)` must hold for all readings. */
function mismatchesInAny(expected: unknown, readings: Reading[]): Mismatch[] {
  const all = readings.map(({ value, loose }) => mismatches(expected, value, loose)).sort((a, b) => a.length - b.length)
  return (expected instanceof PartialMatch && expected.kind === 'excluding' ? all.at(-1) : all[0]) ?? []
}

/** `inUrl` is the query in the pattern's own URL. The request must have it too, unless `query` names the same key. */
function queryMismatches(query: string | object, inUrl: QueryPair[], { uri }: HttpRequest): Mismatch[] {
  const pairs = normalUrl(uri).query
  const isInUrl = ([key]: QueryPair): boolean => inUrl.some(([other]) => other === key)
  const given = typeof query === 'string' ? parseQuery(toByteString(query.replace(/^\?/, ''))) : query
  const expected = given instanceof PartialMatch || isAsymmetric(given) ? given : fieldsOf(given)
  const isRepeated = (pair: QueryPair): boolean =>
    Object.hasOwn(expected instanceof PartialMatch ? expected.parts : expected, pair[0])
  const own = (all: QueryPair[]): QueryPair[] => all.filter((pair) => isInUrl(pair) && !isRepeated(pair))
  const ownPairs = new Set(own(pairs))
  return [
    ...mismatches(Object.fromEntries(flatTree(own(inUrl))), flatTree([...ownPairs]), true),
    ...mismatchesInAny(expected, readingsOfPairs(pairs.filter((pair) => !ownPairs.has(pair)))),
  ]
}

function headerFits(expected: unknown, lines: string[]): boolean {
  if (expected === undefined || lines.length === 0) return expected === undefined && lines.length === 0
  const fits = (wanted: unknown, value: string): boolean =>
    [value, fromByteString(value)].some((text) => mismatches(wanted, text, true).length === 0)
  const wanted = toList(expected)
  if (wanted.length === 1 && fits(wanted[0], lines.join(', '))) return true
  // Some clients repeat a header and others join its values. The values may come in any order.
  return [lines, lines.flatMap((line) => line.split(',').map((item) => item.trim()))].some((values) => {
    const left = [...values]
    const exactFirst = wanted.toSorted((a, b) => Number(isRegExp(a)) - Number(isRegExp(b)))
    return (
      values.length === wanted.length &&
      exactFirst.every((item) => {
        const index = left.findIndex((value) => fits(item, value))
        return index !== -1 && left.splice(index, 1).length > 0
      })
    )
  })
}

function headerMismatches(expected: object, { headers }: HttpRequest): Mismatch[] {
  const simplify = (name: string): string => name.toLowerCase().replaceAll('_', '-')
  const { kind, parts } = expected instanceof PartialMatch ? expected : { kind: 'including', parts: expected }
  const fields: [string, unknown][] = isList(parts)
    ? parts.map((name) => [String(name), /^/])
    : Object.entries(fieldsOf(parts))
  return fields.flatMap(([name, value]) => {
    const lines = [...headers].filter(([other]) => simplify(other) === simplify(name)).map(([, line]) => line)
    if (headerFits(value, lines) === (kind === 'including')) return []
    const actual = lines.length > 0 ? fromByteString(lines.join(', ')) : undefined
    return [{ path: [name], expected: kind === 'including' ? value : undefined, actual }]
  })
}

export function loginOf({ basicAuth }: RequestConditions, url: UrlPattern): string | undefined {
  if (!basicAuth) return url.login
  return 'username' in basicAuth ? `${basicAuth.username}:${basicAuth.password}` : basicAuth.join(':')
}

function loginMismatches(login: string, { headers }: HttpRequest): Mismatch[] {
  const sent = headers.get('authorization')
  const encoded = /^basic +(\S+)$/i.exec(sent ?? '')?.[1]
  if (encoded !== undefined && fromByteString(Buffer.from(encoded, 'base64').toString('latin1')) === login) return []
  return [{ path: ['Authorization'], expected: `Basic ${Buffer.from(login).toString('base64')}`, actual: sent }]
}

function bodyMismatches(expected: string | object, request: HttpRequest): Mismatch[] {
  const bytes = contentOf(request)
  const whole = (): Mismatch[] => [{ path: [], expected, actual: describeBytes(bytes) }]
  if (typeof expected === 'string' || ArrayBuffer.isView(expected))
    return bytes.equals(toBuffer(expected as string | Uint8Array)) ? [] : whole()
  if (isRegExp(expected) || typeof expected === 'function')
    return mismatches(expected, bytes.toString(), false).length === 0 ? [] : whole()
  // An empty object matches any body, as in WebMock.
  if (isPlainObject(expected) && Object.keys(expected).length === 0) return []
  if (isAsymmetric(expected) && expected.asymmetricMatch(bytes.toString())) return []
  const readings = readingsOfBody(request)
  return readings.length === 0
    ? whole()
    : mismatchesInAny(isList(expected) || expected instanceof PartialMatch ? expected : fieldsOf(expected), readings)
}

/** Checks one part at a time, so that a user's function sees only requests that passed the earlier parts. */
export function* mismatchesOf(request: HttpRequest, given: RequestConditions, url: UrlPattern): Generator<Tagged> {
  const { query, headers, body } = given
  const login = loginOf(given, url)
  const tagged = (part: Tagged[0], found: Mismatch[]): Tagged[] => found.map((mismatch) => [part, mismatch])
  if (query !== undefined) yield* tagged('query parameter', queryMismatches(query, url.query ?? [], request))
  if (headers !== undefined) yield* tagged('header', headerMismatches(headers, request))
  if (login !== undefined) yield* tagged('header', loginMismatches(login, request))
  if (body !== undefined) yield* tagged('body field', bodyMismatches(body, request))
}
