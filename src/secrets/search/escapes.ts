// The ways in which text spells a character other than as itself. All text here is byte strings.
import { percentEscape, toByteString } from '../../http/bytes.ts'
import type { Span } from '../edits.ts'

export interface Escaping {
  /** Text without this has no such escapes. */
  mark: string
  pattern: RegExp
  decode(escape: string): string
  encode(text: string): string
}

const fromHex = (digits: string): number => parseInt(digits, 16)

export const PERCENT: Escaping = {
  mark: '%',
  pattern: /%[\da-f]{2}/gi,
  decode: (escape) => String.fromCharCode(fromHex(escape.slice(1))),
  encode: (text) => text.replace(/[^\w.~-]/g, percentEscape),
}

export const FORM: Escaping = {
  mark: '+',
  pattern: /%[\da-f]{2}|\+/gi,
  decode: (escape) => (escape === '+' ? ' ' : PERCENT.decode(escape)),
  encode: (text) => PERCENT.encode(text).replaceAll('%20', '+'),
}

export const JSON_STRING: Escaping = {
  mark: '\\',
  pattern: /\\(?:u[dD][89abAB][\da-fA-F]{2}\\u[\da-fA-F]{4}|u[\da-fA-F]{4}|["\\/bfnrt])/g,
  decode: (escape) => toByteString(JSON.parse(`"${escape}"`) as string),
  encode: (text) => JSON.stringify(text).slice(1, -1),
}

const ENTITIES: Record<string, string> = { '&amp;': '&', '&lt;': '<', '&gt;': '>', '&quot;': '"', '&apos;': "'" }

export const MARKUP: Escaping = {
  mark: '&',
  pattern: /&(?:amp|lt|gt|quot|apos|#\d{1,6}|#[xX][\da-fA-F]{1,5});/g,
  decode: (escape) =>
    ENTITIES[escape] ?? toByteString(String.fromCodePoint(Number(escape.slice(1, -1).replace('#', '0')))),
  encode: (text) =>
    text.replace(/[&<>"']/g, (character) => Object.keys(ENTITIES).find((name) => ENTITIES[name] === character)!),
}

/** MIME and Ruby break base64 into lines. */
export const WRAPPED_LINES: Escaping = {
  mark: '\n',
  pattern: /\r?\n(?<=[A-Za-z0-9+/]{60}\r?\n)/g,
  decode: () => '',
  encode: (text) => text,
}

export const decodeAll = (text: string, escaping: Escaping): string =>
  text.includes(escaping.mark) ? text.replace(escaping.pattern, (escape) => escaping.decode(escape)) : text

/** Whether `spelled` is `value` with at least one percent escape. */
export const isPercentEncoded = (spelled: string, value: string): boolean =>
  spelled !== value && decodeAll(spelled, PERCENT) === value

/** Where each of the rising offsets into the decoded text lies in `text`. */
export function sourceOffsets(text: string, escaping: Escaping, offsets: readonly number[]): number[] {
  const result: number[] = []
  let lost = 0
  for (const { 0: escape, index } of text.matchAll(escaping.pattern)) {
    if (result.length === offsets.length) break
    const { length } = escaping.decode(escape)
    while (result.length < offsets.length && offsets[result.length]! + lost < index + Math.max(length, 1)) {
      result.push(Math.min(offsets[result.length]! + lost, index))
    }
    lost += escape.length - length
  }
  while (result.length < offsets.length) result.push(offsets[result.length]! + lost)
  return result
}

/** The same for spans, which are in order and disjoint. */
export function sourceSpans<T extends Span>(text: string, escaping: Escaping, spans: readonly T[]): T[] {
  const offsets = sourceOffsets(
    text,
    escaping,
    spans.flatMap(({ start, end }) => [start, end]),
  )
  return spans.map((span, index) => ({ ...span, start: offsets[2 * index]!, end: offsets[2 * index + 1]! }))
}
