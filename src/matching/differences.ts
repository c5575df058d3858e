// Finds and words the fields in which two requests differ.
import type { FormPart, ParsedBody } from '../http/body.ts'
import { isText } from '../http/bytes.ts'
import { jsonDifferences, printJson } from '../http/json.ts'
import { formatQuery, portOf, type NormalUrl } from '../http/url.ts'
import { sha256 } from '../support/lazy.ts'
import { commonPrefixLength, count, printable, shorten } from '../support/text.ts'
import { valuesByKey } from '../support/values.ts'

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
  return [...new Set([...left.keys(), ...right.keys()])]
    .map((key) => ({ field: `${kind} ${key}`, live: shown(left.get(key)), stored: shown(right.get(key)) }))
    .filter(differs)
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
      return printJson(body.value)
    case 'form':
      return formatQuery(body.fields)
    case 'multipart':
      return `(multipart: ${body.parts.map(({ name }) => name).join(', ')})`
    case 'bytes':
      return describeBytes(body.bytes)
  }
}

export function bodyDifferences(live: ParsedBody, stored: ParsedBody): Difference[] {
  if (live.kind === 'json' && stored.kind === 'json') {
    return Array.from(jsonDifferences(live.value, stored.value), ({ path, left, right }) => ({
      field: `body field ${path}`,
      live: left === undefined ? undefined : printJson(left),
      stored: right === undefined ? undefined : printJson(right),
    }))
  }
  if (live.kind === 'form' && stored.kind === 'form') return pairDifferences('form field', live.fields, stored.fields)
  if (live.kind === 'multipart' && stored.kind === 'multipart') {
    const pairs = (parts: FormPart[]): Pairs => parts.map((part) => [part.name, describePart(part)])
    return pairDifferences('multipart field', pairs(live.parts), pairs(stored.parts))
  }
  const whole = { field: 'body', live: describeBody(live), stored: describeBody(stored) }
  return [differs(whole) ? whole : { field: 'kind of body (by Content-Type)', live: live.kind, stored: stored.kind }]
}

const SHOWN_DIFFERENCES = 5
const SHOWN_LENGTH = 120

/** A long value is shown from just before its first difference. */
export function formatDifferences(differences: Difference[], storedLabel = 'recorded'): string[] {
  const lines = differences.slice(0, SHOWN_DIFFERENCES).flatMap(({ field, live, stored }) => {
    if (live === undefined && stored === undefined) return [printable(field)]
    const same = commonPrefixLength(live ?? '', stored ?? '')
    const from = same > SHOWN_LENGTH - 40 ? same - 40 : 0
    const show = (label: string, value: string | undefined): string => {
      const text = value === undefined ? '(absent)' : (from > 0 ? '…' : '') + shorten(value.slice(from), SHOWN_LENGTH)
      return `  ${`${label}:`.padEnd(storedLabel.length + 1)} ${printable(text) || '(empty)'}`
    }
    return [`${printable(shorten(field, SHOWN_LENGTH))} differs`, show('sent', live), show(storedLabel, stored)]
  })
  const more = differences.length - SHOWN_DIFFERENCES
  return more > 0 ? [...lines, `and ${count(more, 'more difference')}`] : lines
}
