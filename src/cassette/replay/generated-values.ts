// Tells whether two values differ only in what a program makes up on each run, such as the time or a random id.
import { looksGenerated } from '../../secrets/index.ts'
import { now } from '../../support/clock.ts'

const DAY_MS = 86_400_000

const NAME_OF_GENERATED =
  /(?:nonce|random|idempotency[-_]?key|(?:request|trace|correlation|span|run)[-_]?id|elapsed(?:_?ms)?)\W*$/i
const NAME_OF_ID = /(?:[\W_]id|[a-z]I[dD])\W*$/
/** These fields have long numbers and codes that a person chose. */
const NAME_OF_CHOSEN = /(?:phone|mobile|amount|price|total|card|number|iban|isbn|zip|postcode|sku|model|version|latitude|longitude|\b(?:lat|lon|lng))\W*$/i

const ISO_TIME = /\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::[\d.]+)?(?:Z|[+-]\d\d:?\d\d)?)?/
const OTHER_TIME = /(?:\w{3},? (?:\d\d \w{3}|\w{3} \d\d) \d{4} |[\d/.]{8,10}, )?\d\d?:\d\d:\d\d(?:\s[AP]M)?/
const UUID = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/
const LOCAL_ADDRESS = /(?:localhost|127\.0\.0\.1):\d+/
const anyOf = (...patterns: RegExp[]): string => patterns.map(({ source }) => source).join('|')

const ALWAYS_GENERATED = new RegExp(`^(?:${anyOf(OTHER_TIME, UUID, LOCAL_ADDRESS)})$`, 'i')
/** Splitting at this pattern gives the words, numbers and times of a text, and what is between them. */
const PIECE = new RegExp(`(${anyOf(ISO_TIME, OTHER_TIME, UUID, LOCAL_ADDRESS, /\d+\.\d{6,}/, /[a-z\d]+/)})`, 'i')

/** Whether the value has today's date, or a count of seconds or milliseconds that is about now. */
export const isOfNow = (value: string): boolean =>
  value.includes(new Date(now()).toISOString().slice(0, 10)) || value.includes(String(now()).slice(0, 7))

/** A person writes a date or a full minute into a table. A program sends today's date, or a time with seconds. */
const isGeneratedTime = (time: string): boolean =>
  Math.abs(Date.parse(time) - now()) < 1.5 * DAY_MS || /[T ]\d\d:\d\d:[0.]*[1-9]/.test(time)

const isRandomWord = (word: string): boolean =>
  /\d[a-z]+\d|[a-z]\d+[a-z]|^(?=.*\d)[\da-f]{8,}$/i.test(word) || looksGenerated(word, 6)

function arePiecesGenerated(live: string, stored: string, isId: boolean): boolean {
  const both = [live, stored]
  const [shorter, longer] = [Math.min(live.length, stored.length), Math.max(live.length, stored.length)]
  if (both.every((piece) => ALWAYS_GENERATED.test(piece))) return true
  if (both.every((piece) => ISO_TIME.test(piece))) return isGeneratedTime(live)
  if (both.every((piece) => /^[\d.]+$/.test(piece)))
    return longer >= 10 || (longer >= (isId ? 5 : 6) && !both.every((piece) => piece.endsWith('000')))
  if (isId && shorter >= 4 && live.slice(0, 2) !== stored.slice(0, 2) && both.some((piece) => /\d/.test(piece)))
    return true
  return shorter >= 5 && longer - shorter <= 3 && both.some(isRandomWord)
}

/** Base64 and its like fall into other pieces each time, at their punctuation. Such a token is made one piece. */
const withWholeTokens = (text: string): string =>
  text.replace(/[\w+/-]{16,}/g, (token) =>
    /[a-z].*[A-Z].*[a-z]/.test(token.slice(0, 200)) && looksGenerated(token, 16) ? 'token' : token,
  )

function areGenerated(live: string, stored: string, isId: boolean): boolean {
  const [sent, recorded] = [live.split(PIECE), stored.split(PIECE)]
  return (
    sent.length === recorded.length &&
    sent.every((piece, index) => piece === recorded[index] || arePiecesGenerated(piece, recorded[index]!, isId))
  )
}

/** `field` is the name of the field or header that has these values. */
export function differOnlyInGenerated(field: string, live: string, stored: string): boolean {
  if (NAME_OF_CHOSEN.test(field) && !isOfNow(live)) return false
  const isId = NAME_OF_ID.test(field)
  return (
    NAME_OF_GENERATED.test(field) ||
    areGenerated(live, stored, isId) ||
    areGenerated(withWholeTokens(live), withWholeTokens(stored), isId)
  )
}
