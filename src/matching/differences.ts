// Finds and words the fields in which two requests differ.
import type { FormPart, ParsedBody } from '../http/body.ts'
import { isText, LARGE_BODY } from '../http/bytes.ts'
import { jsonDifferences } from '../http/text/json-source.ts'
import { unequalPairs, type NextField } from '../http/text/named-pairs.ts'
import { decodeQueryPart, formatQuery, portOf, type NormalUrl } from '../http/url.ts'
import { once, sha256 } from '../support/lazy.ts'
import { count, printable, shorten } from '../support/text.ts'
import { valuesByKey } from '../support/values.ts'
import { longDifference } from './text-diff.ts'

/** `live` or `stored` is undefined if that request lacks the field. */
export interface Difference {
  field: string
  live: string | undefined
  stored: string | undefined
}

type Pairs = readonly (readonly [string, string])[]

export function pairDifferences(kind: string, live: Pairs, stored: Pairs): Difference[] {
  const [left, right] = [valuesByKey(live), valuesByKey(stored)]
  const shown = (values?: string[]): string | undefined =>
    values && (values.length === 1 ? values[0] : JSON.stringify(values))
  return [...new Set([...left.keys(), ...right.keys()])].flatMap((key) => {
    const [sent, recorded] = [left.get(key), right.get(key)]
    const difference = { field: `${kind} ${key}`, live: shown(sent), stored: shown(recorded) }
    return differs(difference) || sent?.length !== recorded?.length ? difference : []
  })
}

const differs = ({ live, stored }: Difference): boolean => live !== stored

export function urlDifferences(live: NormalUrl, stored: NormalUrl): Difference[] {
  const parts: Difference[] = [
    { field: 'scheme', live: live.scheme, stored: stored.scheme },
    { field: 'host', live: live.host, stored: stored.host },
    ...(live.port === stored.port ? [] : [{ field: 'port', live: portOf(live), stored: portOf(stored) }]),
    { field: 'path', live: live.path, stored: stored.path },
  ]
  return [...parts.filter(differs), ...pairDifferences('query parameter', live.query, stored.query)]
}

export const describeBytes = (bytes: Buffer): string =>
  isText(bytes) ? bytes.toString() : `(${count(bytes.length, 'byte')}, sha256 ${sha256(bytes).slice(0, 12)})`

function describePart({ filename, contentType, content }: FormPart): string {
  const about = [filename, contentType].filter((detail) => detail !== undefined)
  return (about.length > 0 ? `[${about.join(', ')}] ` : '') + describeBytes(content)
}

export function describeBody(body: ParsedBody): string {
  switch (body.kind) {
    case 'json':
      return body.json.print()
    case 'form':
      return formatQuery(body.fields)
    case 'multipart':
      return `(multipart: ${body.parts.map(({ name }) => name).join(', ')})`
    case 'bytes':
      return describeBytes(body.bytes)
  }
}

/** A message about a body is worded from this many of its differences, however many it has. */
export const MOST_DIFFERENCES = 1000

/** Reads a form's fields one by one, and leaves their values encoded. */
function fieldReader(form: string): NextField<string> {
  const pattern = /(?=[^&])([^&=]*)=?([^&]*)/g
  return () => {
    const found = pattern.exec(form)
    return found ? [decodeQueryPart(found[1]!), found[2]!] : undefined
  }
}

/** For a name with several values, this shows only the first value that differs. */
function* largeFormDifferences(live: string, stored: string): Generator<Difference> {
  const isSame = (a: string, b: string): boolean => a === b || decodeQueryPart(a) === decodeQueryPart(b)
  const shown = new Set<string>()
  for (const { name, left, right } of unequalPairs(fieldReader(live), fieldReader(stored), isSame)) {
    if (shown.has(name)) continue
    shown.add(name)
    yield { field: `form field ${name}`, live: left && decodeQueryPart(left), stored: right && decodeQueryPart(right) }
  }
}

/** The values may be large, and a warning names only the field. So they are printed when they are first read. */
function printedLate(field: string, printLive: () => string | undefined, printStored: typeof printLive): Difference {
  const [live, stored] = [once(printLive), once(printStored)]
  return {
    field,
    get live() {
      return live()
    },
    get stored() {
      return stored()
    },
  }
}

function* eachBodyDifference(live: ParsedBody, stored: ParsedBody): Generator<Difference> {
  if (live.kind === 'json' && stored.kind === 'json') {
    for (const { path, left, right } of jsonDifferences(live.json, stored.json))
      yield printedLate(
        `body field ${path}`,
        () => left?.print(),
        () => right?.print(),
      )
  } else if (live.kind === 'form' && stored.kind === 'form') {
    const [left = '', right = ''] = [live.byteString, stored.byteString]
    if (left && right && left.length + right.length >= LARGE_BODY) yield* largeFormDifferences(left, right)
    else yield* pairDifferences('form field', live.fields, stored.fields)
  } else if (live.kind === 'multipart' && stored.kind === 'multipart') {
    const pairs = (parts: FormPart[]): Pairs => parts.map((part) => [part.name, describePart(part)])
    yield* pairDifferences('multipart field', pairs(live.parts), pairs(stored.parts))
  } else {
    const whole = { field: 'body', live: describeBody(live), stored: describeBody(stored) }
    yield differs(whole) ? whole : { field: 'kind of body (by Content-Type)', live: live.kind, stored: stored.kind }
  }
}

/** A large body is the same object each time that it is parsed, so its last comparison is taken up where it stopped. */
const comparisons = new WeakMap<ParsedBody, { stored: ParsedBody; found: Difference[]; rest: Iterator<Difference> }>()

export function bodyDifferences(live: ParsedBody, stored: ParsedBody, most = Infinity): Difference[] {
  if (comparisons.get(live)?.stored !== stored)
    comparisons.set(live, { stored, found: [], rest: eachBodyDifference(live, stored) })
  const { found, rest } = comparisons.get(live)!
  for (let next; found.length < most && !(next = rest.next()).done;) found.push(next.value)
  return found.slice(0, most)
}

const SHOWN_DIFFERENCES = 5
const SHOWN_LENGTH = 120

export function formatDifferences(differences: Difference[], storedLabel = 'recorded'): string[] {
  const lines = differences.slice(0, SHOWN_DIFFERENCES).flatMap(({ field, live, stored }) => {
    if (live === undefined && stored === undefined) return [printable(field)]
    const name = printable(shorten(field, SHOWN_LENGTH))
    const rows = longDifference(stored, live)
    if (rows) return [`${name} differs (- ${storedLabel}, + sent)`, ...rows.map((row) => `  ${row}`)]
    const show = (label: string, value: string | undefined): string => {
      const text = value === undefined ? '(absent)' : shorten(value, SHOWN_LENGTH)
      return `  ${`${label}:`.padEnd(storedLabel.length + 1)} ${printable(text) || '(empty)'}`
    }
    return [`${name} differs`, show('sent', live), show(storedLabel, stored)]
  })
  const more = differences.length - SHOWN_DIFFERENCES
  const atLeast = differences.length >= MOST_DIFFERENCES ? 'at least ' : ''
  return more > 0 ? [...lines, `and ${atLeast}${count(more, 'more difference')}`] : lines
}
