// Compares what a pattern expects with a tree of values.
import { fromByteString, toBuffer } from '../http/bytes.ts'
import { ExactNumber, type JsonValue } from '../http/json.ts'
import { must, predicateResult } from '../support/checks.ts'
import { isList, isObject, isPlainObject, isRegExp, propertyOf, type PlainObject } from '../support/values.ts'

/** What a pattern may expect of a value. The cases are spelled out so that a predicate's parameter gets a type. */
export type Expected =
  string | number | bigint | boolean | null | undefined | ((value: unknown) => unknown) | ExpectedFields
export type ExpectedFields = { [key: string]: Expected } | Expected[] | object

/** An expectation on only a part of a value, as `including` and `excluding` return it. */
export class PartialMatch {
  readonly kind: 'including' | 'excluding'
  readonly parts: object

  /** @internal */
  constructor(kind: 'including' | 'excluding', parts: object) {
    must('an object or a list', (value) => isPlainObject(value) || isList(value))(parts, `The argument of ${kind}`)
    this.kind = kind
    this.parts = parts
  }
}

/**
 * Matches an object that has at least these fields. Given a list, it requires these items, or these keys.
 * @example stub.with({ body: including({ name: 'Ada' }), query: including(['page']) })
 */
export const including = (parts: ExpectedFields): PartialMatch => new PartialMatch('including', parts)

/**
 * Matches an object that has none of these fields. Given a list, it forbids these items, or these keys.
 * @example stub.with({ body: excluding({ admin: true }), query: excluding(['debug']) })
 */
export const excluding = (parts: ExpectedFields): PartialMatch => new PartialMatch('excluding', parts)

/** What a request has at a path, which may be nothing. */
type Actual = JsonValue | undefined
type Path = (string | number)[]

export interface Mismatch {
  path: Path
  expected: unknown
  actual: Actual
}

/** Whether `value` is a matcher of Jest or Vitest, such as `expect.any(String)`. */
export const isAsymmetric = (value: unknown): value is { asymmetricMatch(actual: unknown): boolean } =>
  typeof propertyOf(value, 'asymmetricMatch') === 'function'

/** Turns a tree into the plain value that a user's predicate gets. */
function toPlain(value: Actual): unknown {
  if (value instanceof ExactNumber) return Number(value.source)
  if (Array.isArray(value)) return value.map(toPlain)
  return value instanceof Map ? Object.fromEntries(Array.from(value, ([key, item]) => [key, toPlain(item)])) : value
}

function textOf(actual: Actual): string | undefined {
  if (actual instanceof ExactNumber) return actual.source
  return typeof actual === 'string' || typeof actual === 'boolean' ? String(actual) : undefined
}

const CLASSES: Record<string, (actual: JsonValue, loose: boolean) => boolean> = {
  String: (actual) => typeof actual === 'string',
  Number: (actual, loose) =>
    actual instanceof ExactNumber || (loose && typeof actual === 'string' && /^-?\d+(?:\.\d+)?$/.test(actual)),
  Boolean: (actual, loose) => typeof actual === 'boolean' || (loose && (actual === 'true' || actual === 'false')),
  Array: (actual) => Array.isArray(actual),
  Object: (actual) => actual instanceof Map,
}

function leafMatches(expected: unknown, actual: Actual, loose: boolean): boolean {
  if (isAsymmetric(expected)) return expected.asymmetricMatch(toPlain(actual))
  if (expected === undefined || actual === undefined) return expected === actual
  if (isRegExp(expected)) return (textOf(actual)?.search(expected) ?? -1) !== -1
  if (typeof expected === 'function') {
    const isClass = Object.hasOwn(CLASSES, expected.name) && String(expected).includes('[native code]')
    return isClass
      ? CLASSES[expected.name]!(actual, loose)
      : predicateResult((expected as (value: unknown) => unknown)(toPlain(actual)))
  }
  if (ArrayBuffer.isView(expected))
    return actual === fromByteString(toBuffer(expected as Uint8Array).toString('latin1'))
  if (expected === null) return actual === (loose ? '' : null)
  if (typeof expected === 'number' || typeof expected === 'bigint') {
    return loose
      ? actual === String(expected)
      : actual instanceof ExactNumber && actual.canonical === new ExactNumber(String(expected)).canonical
  }
  return typeof expected === 'boolean' && loose ? actual === String(expected) : expected === actual
}

/** In a query, `a=1` may be a list of one, and `a[0]=1&a[1]=2` is a list too. */
function asList(actual: Actual, loose: boolean): JsonValue[] | undefined {
  if (Array.isArray(actual)) return actual
  if (!loose || actual === undefined) return undefined
  return actual instanceof Map && actual.size > 0 && [...actual.keys()].every((key) => /^\d+$/.test(key))
    ? [...actual].sort(([a], [b]) => Number(a) - Number(b)).map(([, item]) => item)
    : [actual]
}

function partialMismatches(expected: PartialMatch, actual: Actual, loose: boolean, path: Path): Mismatch[] {
  const { kind, parts } = expected
  const fits = (wanted: unknown, value: Actual): boolean => mismatches(wanted, value, loose).length === 0
  const whole = [{ path, expected, actual }]
  if (isList(parts)) {
    const items = actual instanceof Map ? [...actual.keys()] : asList(actual, loose)
    const holds = items && parts.every((part) => items.some((item) => fits(part, item)) === (kind === 'including'))
    return holds ? [] : whole
  }
  if (!(actual instanceof Map)) return whole
  const fields = Object.entries(parts)
  if (kind === 'including')
    return fields.flatMap(([key, part]) => mismatches(part, actual.get(key), loose, [...path, key]))
  return fields.some(([key, part]) => actual.has(key) && fits(part, actual.get(key))) ? whole : []
}

export function mismatches(given: unknown, actual: Actual, loose: boolean, path: Path = []): Mismatch[] {
  if (given instanceof PartialMatch) return partialMismatches(given, actual, loose, path)
  // A value with `toJSON`, such as a Date, is compared as JSON.stringify would send it.
  const hasJson =
    !isAsymmetric(given) &&
    !ArrayBuffer.isView(given) &&
    typeof (given as PlainObject | undefined)?.['toJSON'] === 'function'
  const expected = hasJson ? (given as { toJSON(): unknown }).toJSON() : given
  const whole = [{ path, expected, actual }]
  if (isList(expected)) {
    const items = asList(actual, loose)
    if (items?.length !== expected.length) return whole
    return expected.flatMap((item, index) => mismatches(item, items[index], loose, [...path, index]))
  }
  if (!isObject(expected) || isRegExp(expected) || isAsymmetric(expected) || ArrayBuffer.isView(expected))
    return leafMatches(expected, actual, loose) ? [] : whole
  if (!(actual instanceof Map)) return whole
  const fields = new Map(Object.entries(expected))
  return [...new Set([...fields.keys(), ...actual.keys()])].flatMap((key) =>
    mismatches(fields.get(key), actual.get(key), loose, [...path, key]),
  )
}
