// The values that a program makes up on each run, and that can be known by their form alone.
import { HttpHeaders } from '../http/headers.ts'
import type { HttpRequest } from '../http/messages.ts'
import { applyEdits, type Edit } from '../http/text/edits.ts'
import { editRequest, requestBodyParts, type MessagePart } from '../http/text/parts.ts'

export interface MadeUp {
  start: number
  end: number
  form: keyof typeof FORMS
  /** The value without escapes. An id is in lower case. */
  value: string
}

const COLON = '(?::|%3[Aa])'
const CLOCK = `\\d\\d${COLON}\\d\\d${COLON}\\d\\d`
const SPACE = '(?:[ +]|%20)'
/** A value may follow an escape such as `\n` or `%20`, which ends in a letter or a digit. */
const notAfter = (characters: string): string => `(?:(?<![${characters}])|(?<=\\\\[nrt]|%[\\dA-Fa-f]{2}))`

/** Each form has a pattern, and a blank value that stands for any value of it. Unix times are those from 2017 to 2039. */
const FORMS = {
  uuid: [
    '(?!0{8}-0{4}-0{4})[\\dA-Fa-f]{8}(?:-[\\dA-Fa-f]{4}){3}-[\\dA-Fa-f]{12}',
    '00000000-0000-4000-8000-000000000000',
  ],
  ulid: [
    `${notAfter('\\dA-Za-z')}0(?=\\d*[A-Za-z])(?:[\\dA-HJKMNP-TV-Z]{25}|[\\da-hjkmnp-tv-z]{25})(?![\\dA-Za-z])`,
    `${'0'.repeat(25)}A`,
  ],
  isoTime: [
    `\\d{4}-\\d\\d-\\d\\d(?:T|${SPACE})${CLOCK}(?:\\.\\d+)?(?:Z|(?:[+-]|%2[Bb])\\d\\d${COLON}?\\d\\d)?`,
    '2000-01-01T000000',
  ],
  compactTime: ['20\\d{6}T\\d{6}Z?', '20000101T000000Z'],
  httpTime: [
    `[A-Z][a-z]{2}(?:,|%2[Cc])${SPACE}\\d\\d${SPACE}[A-Z][a-z]{2}${SPACE}\\d{4}${SPACE}${CLOCK}${SPACE}GMT`,
    'Sat01Jan2000GMT',
  ],
  milliseconds: [`${notAfter('\\d.')}(?:1[5-9]|2[01])\\d{11}(?:\\d{3}|\\d{6}|\\.\\d+)?(?!\\d)`, '1500000000000'],
  seconds: [`${notAfter('\\d.')}(?:1[5-9]|2[01])\\d{8}(?:\\.\\d+)?(?![\\dA-Za-z])`, '1500000000'],
} as const

const NAMES = Object.keys(FORMS) as MadeUp['form'][]
const ANY_FORM = new RegExp(NAMES.map((name) => `(${FORMS[name][0]})`).join('|'), 'g')

/** Two ids are never equal by chance. Two time stamps are, whenever the clock is read twice within its precision. */
export const isId = ({ form }: MadeUp): boolean => form === 'uuid' || form === 'ulid'

const blankFor = ({ form }: MadeUp): string => FORMS[form][1]

/** Ten digits may be a Unix time by chance. Under one of these names, they are not. */
const OF_NUMBER =
  /(?:account|amount|balance|bytes|cents|count|mobile|number|phone|price|quantity|size|total|(?:\b|_)id|(?:user|customer|account)id)s?(?:\\*"\s?:\s?\\*"?|[=/>])\+?$/i

export function madeUpIn(text: string): MadeUp[] {
  const isOtherNumber = ({ 0: spelling, index }: RegExpExecArray): boolean =>
    /^\d{10}(?:\.|$)/.test(spelling) && OF_NUMBER.test(text.slice(Math.max(0, index - 30), index))
  const matches = [...text.matchAll(ANY_FORM)].filter((match) => !isOtherNumber(match))
  return matches.map((match) => {
    const { 0: spelling, index: start } = match
    const form = NAMES[match.findIndex((group, index) => index > 0 && group !== undefined) - 1]!
    const found = {
      start,
      end: start + spelling.length,
      form,
      value: decodeURIComponent(spelling.replace(/\+(?!\d\d:?\d\d$)/g, ' ')),
    }
    return isId(found) ? { ...found, value: found.value.toLowerCase() } : found
  })
}

const byRequest = new WeakMap<HttpRequest, MadeUp[][]>()

/** The values of the URL, and those of the body. */
export function valuesIn(request: HttpRequest): MadeUp[][] {
  if (!byRequest.has(request))
    byRequest.set(request, [madeUpIn(request.uri), requestBodyParts(request).flatMap(({ text }) => madeUpIn(text))])
  return byRequest.get(request)!
}

/** Spells `value` in the way that `old` is spelled: with its escapes, and in its case. */
function spelledLike(old: string, found: MadeUp, value: string): string {
  if (isId(found)) return old === old.toLowerCase() ? value : value.toUpperCase()
  const escaped = old.includes('%') ? encodeURIComponent(value) : value
  return /\+(?!\d\d:?\d\d$)/.test(old) ? escaped.replace(/ |%20/g, '+') : escaped
}

export function editsIn(text: string, replace: (found: MadeUp) => string | undefined): Edit[] {
  return madeUpIn(text).flatMap((found) => {
    const value = replace(found)
    const { start, end } = found
    return value === undefined || value === found.value
      ? []
      : { start, end, text: spelledLike(text.slice(start, end), found, value) }
  })
}

const PARTS: Partial<Record<MessagePart['kind'], number>> = { uri: 0, body: 1 }

/** `part` is 0 for the URL, and 1 for the body. */
export function replacedIn(
  request: HttpRequest,
  replace: (found: MadeUp, part: number) => string | undefined,
): HttpRequest {
  const inBody = new Map<string, string | undefined>()
  const edited = editRequest(request, ({ kind, text }) => {
    const part = PARTS[kind]
    return part === undefined
      ? []
      : editsIn(text, (found) => inBody.set(found.value, replace(found, part)).get(found.value))
  })
  // A multipart boundary may be such a value, and has to stay the same as in the body.
  const type = request.headers.get('content-type') ?? ''
  const edits = editsIn(type, ({ value }) => inBody.get(value))
  if (edits.length === 0) return edited
  const headers = new HttpHeaders(edited.headers)
  headers.set('content-type', applyEdits(type, edits))
  return { ...edited, headers }
}

/** The form of a request, which is the same on every run. */
export const withBlanks = (request: HttpRequest): HttpRequest => replacedIn(request, blankFor)
