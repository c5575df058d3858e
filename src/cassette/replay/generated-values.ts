// Tells whether two values differ only in what a program makes up on each run, such as the time or a random id.
import { now } from '../../support/clock.ts'

const DAY_MS = 86_400_000

const NAME_OF_GENERATED =
  /(?:nonce|random|idempotency[-_]?key|(?:request|trace|correlation|span|run)[-_]?id|elapsed(?:_?ms)?)\W*$/i
const NAME_OF_ID = /(?:[\W_](?:u?id|key|ref|salt|seed|suffix)|[a-z](?:I[dD]|Key|Ref))\W*$/
/** These fields have long numbers and codes that a person chose. */
const NAME_OF_CHOSEN =
  /(?:phone|mobile|amount|price|total|card|number|iban|isbn|zip|postcode|sku|model|version|latitude|longitude|\b(?:lat|lon|lng))\W*$/i

const ISO_TIME = /\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::[\d.]+)?(?:Z|[+-]\d\d:?\d\d)?)?/
const OTHER_TIME = /(?:\w{3},? (?:\d\d \w{3}|\w{3} \d\d) \d{4} |[\d/.]{8,10}, )?\d\d?:\d\d:\d\d(?:\s[AP]M)?/
const UUID = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/
const LOCAL_ADDRESS = /(?:localhost|127\.0\.0\.1):\d+/
const anyOf = (...patterns: RegExp[]): string => patterns.map(({ source }) => source).join('|')

const ALWAYS_GENERATED = new RegExp(`^(?:${anyOf(OTHER_TIME, UUID, LOCAL_ADDRESS)})$`, 'i')
/** Splitting at this pattern gives the words, numbers and times of a text, and what is between them. */
const PIECE = new RegExp(
  `(${anyOf(ISO_TIME, OTHER_TIME, UUID, LOCAL_ADDRESS, /\d+\.\d{6,}|\d{10}\.\d+/, /[a-z\d]+/)})`,
  'i',
)

/** Whether the value has today's date, or a count of seconds or milliseconds that is about now. */
export function isOfNow(value: string): boolean {
  const date = new Date(now())
  const forms = [date.toISOString().slice(0, 10), date.toUTCString().slice(5, 16), date.toDateString().slice(4)]
  return [...forms, String(now()).slice(0, 7)].some((form) => value.includes(form))
}

/** A person writes a date or a full minute into a table. A program sends today's date, or a time with seconds. */
const isGeneratedTime = (time: string): boolean =>
  Math.abs(Date.parse(time) - now()) < 1.5 * DAY_MS || /[T ]\d\d:\d\d:[0.]*[1-9]/.test(time)

/** Whether the word is hard to pronounce, or has a digit before a letter, which `user1` does not. */
const isOdd = (word: string): boolean => /[b-df-hj-np-tv-xz]{4}|q[a-tv-z]|[jqxz].*[jqxz]|\d[a-z]/i.test(word)

function areRandomWords(both: string[], isId: boolean): boolean {
  const hasDigit = (word: string): boolean => /\d/.test(word)
  if (!both.every((word) => /^[a-z\d]+$/i.test(word))) return false
  if (both.some((word) => /\d[a-z]+\d|[a-z]\d+[a-z]|^(?=.*\d)[\da-f]{6,}$/i.test(word))) return true
  return both.some(isOdd) && (isId || both.some(hasDigit))
}

function arePiecesGenerated(live: string, stored: string, isId: boolean): boolean {
  const both = [live, stored]
  const [shorter, longer] = [Math.min(live.length, stored.length), Math.max(live.length, stored.length)]
  if (both.every((piece) => ALWAYS_GENERATED.test(piece))) return true
  if (both.every((piece) => ISO_TIME.test(piece))) return isGeneratedTime(live)
  if (both.every((piece) => /^[\d.]+$/.test(piece)))
    return longer >= 10 || (longer >= (isId ? 5 : 6) && !both.every((piece) => piece.endsWith('000')))
  const prefix = /^[a-z]+(?=\d+$)/i.exec(live)?.[0]
  if (prefix !== undefined && stored.startsWith(prefix))
    return arePiecesGenerated(live.slice(prefix.length), stored.slice(prefix.length), isId)
  return shorter >= (isId ? 3 : 5) && longer - shorter <= 3 && areRandomWords(both, isId)
}

const TOKEN = /([\w+/-]{8,})/
const WORDS_AT_ENDS = [/^[a-z]{3,}[-_/]/, /[-_/][a-z]{3,}$/]

function areRandomTokens(live: string, stored: string): boolean {
  const both = [live, stored]
  const unequal = live.split('').filter((character, index) => character !== stored[index])
  const haveOtherWords = WORDS_AT_ENDS.some((pattern) => {
    const [sent, recorded] = both.map((token) => pattern.exec(token.slice(0, 200))?.[0])
    return sent !== undefined && recorded !== undefined && sent !== recorded
  })
  const capitals = both.join('').replace(/[^A-Z]/g, '').length
  const isMixed = capitals >= unequal.length * (live.length < 16 ? 0.4 : 0.3) && /[a-z]/.test(both.join(''))
  return live.length === stored.length && unequal.length >= 6 && isMixed && !haveOtherWords
}

/** Base64 and its like fall into other pieces each time, at their punctuation. This puts the stored token in their place. */
function withStoredTokens(live: string, stored: string): string {
  const recorded = stored.split(TOKEN)
  const parts = live.split(TOKEN).map((part, index) => {
    const other = recorded[index]
    return index % 2 === 1 && other !== undefined && areRandomTokens(part, other) ? other : part
  })
  return parts.join('')
}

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
    areGenerated(withStoredTokens(live, stored), stored, isId)
  )
}
