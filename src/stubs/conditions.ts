// What `with` takes, and how each part is held against a request.
import { fromByteString, toBuffer, toByteString } from '../http/bytes.ts'
import { contentOf } from '../http/codings.ts'
import type { HttpRequest } from '../http/messages.ts'
import { normalUrl, parseQuery, type QueryPair } from '../http/url.ts'
import { describeBytes } from '../matching/differences.ts'
import { ConfigurationError } from '../support/errors.ts'
import { must, type Check } from '../support/checks.ts'
import { isList, isPlainObject, isRegExp, toList, type PlainObject } from '../support/values.ts'
import { flatTree, readingsOfBody, readingsOfPairs } from './data.ts'
import {
  isAsymmetric,
  mismatches,
  mismatchesInAny,
  PartialMatch,
  type ExpectedFields,
  type Mismatch,
} from './values.ts'

export interface RequestConditions {
  /** All of the query, in any order, unless it is `including(…)` or `excluding(…)`. */
  query?: string | ExpectedFields
  /** These headers, and any others. */
  headers?: ExpectedFields
  /** Text, bytes, a RegExp, or an object that is held against JSON, a form, multipart or XML. */
  body?: string | ((text: string) => boolean) | ExpectedFields
  basicAuth?: readonly [username: string, password: string] | { username: string; password: string }
}

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null

export const CONDITION_CHECKS: Record<keyof RequestConditions, Check> = {
  query: must('an object or a string', (value) => typeof value === 'string' || (isObject(value) && !isList(value))),
  headers: must('an object', (value) => isObject(value) && !isList(value)),
  body: must(
    'a string, bytes, a RegExp, a function or an object',
    (value) => ['string', 'function'].includes(typeof value) || isObject(value),
  ),
  basicAuth(value) {
    const parts = isList(value) ? value : isPlainObject(value) ? [value['username'], value['password']] : []
    // Not the usual check, which would show the value.
    if (parts.length !== 2 || parts.some((part) => typeof part !== 'string'))
      throw new ConfigurationError('basicAuth must be [username, password].')
  },
}

/** Headers, URLSearchParams and their like. */
const fieldsOf = (value: object): PlainObject =>
  Symbol.iterator in value ? Object.fromEntries(flatTree([...(value as Iterable<QueryPair>)])) : (value as PlainObject)

/** `named` is the query that the URL of the pattern has. */
export function queryMismatches(query: string | object, named: QueryPair[], { uri }: HttpRequest): Mismatch[] {
  const pairs = normalUrl(uri).query
  const isNamed = ([key]: QueryPair): boolean => named.some(([other]) => other === key)
  const given = typeof query === 'string' ? parseQuery(toByteString(query.replace(/^\?/, ''))) : query
  const expected = given instanceof PartialMatch || isAsymmetric(given) ? given : fieldsOf(given)
  const isRepeated = (pair: QueryPair): boolean =>
    Object.hasOwn(expected instanceof PartialMatch ? expected.parts : expected, pair[0])
  const own = (all: QueryPair[]): QueryPair[] => all.filter((pair) => isNamed(pair) && !isRepeated(pair))
  const ownPairs = new Set(own(pairs))
  return [
    ...mismatches(Object.fromEntries(flatTree(own(named))), flatTree([...ownPairs]), true),
    ...mismatchesInAny(expected, readingsOfPairs(pairs.filter((pair) => !ownPairs.has(pair)))),
  ]
}

function headerFits(expected: unknown, lines: string[]): boolean {
  if (expected === undefined || lines.length === 0) return expected === undefined && lines.length === 0
  const fits = (wanted: unknown, value: string): boolean =>
    [value, fromByteString(value)].some((text) => mismatches(wanted, text, true).length === 0)
  const wanted = toList(expected)
  if (wanted.length === 1 && fits(wanted[0], lines.join(', '))) return true
  // Some clients repeat a header and others join its values. Their order is free.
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

export function headerMismatches(expected: object, { headers }: HttpRequest): Mismatch[] {
  const simplify = (name: string): string => name.toLowerCase().replaceAll('_', '-')
  const { kind, parts } = expected instanceof PartialMatch ? expected : { kind: 'including', parts: expected }
  const fields: [string, unknown][] = isList(parts)
    ? parts.map((name) => [String(name), /^/])
    : Object.entries(fieldsOf(parts))
  return fields.flatMap(([name, value]) => {
    const lines = [...headers].filter(([other]) => simplify(other) === simplify(name)).map(([, line]) => line)
    if (headerFits(value, lines) === (kind === 'including')) return []
    return [
      {
        path: [name],
        expected: kind === 'including' ? value : undefined,
        actual: lines.length > 0 ? fromByteString(lines.join(', ')) : undefined,
      },
    ]
  })
}

export function loginMismatches(login: string, { headers }: HttpRequest): Mismatch[] {
  const sent = headers.get('authorization')
  const encoded = /^basic +(\S+)$/i.exec(sent ?? '')?.[1]
  const fits = encoded !== undefined && fromByteString(Buffer.from(encoded, 'base64').toString('latin1')) === login
  return fits
    ? []
    : [{ path: ['Authorization'], expected: `Basic ${Buffer.from(login).toString('base64')}`, actual: sent }]
}

export function bodyMismatches(expected: string | object, request: HttpRequest): Mismatch[] {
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
