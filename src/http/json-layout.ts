// Lays JSON out with a field on each line, and back on one line. Only the white space between tokens changes. Every
// JSON body of a cassette passes through here, so these loops copy bytes: `jsonTokens` is five times as slow.
import { once } from '../support/lazy.ts'
import { endOfString } from './json.ts'

/** `spaced` has a space after each comma and colon, as Python writes it. */
export type JsonLayout = 'compact' | 'spaced'

const [NEWLINE, SPACE, QUOTE, COMMA, COLON, BACKSLASH] = [10, 32, 34, 44, 58, 92] as const
const [TAB, RETURN, PLUS, MINUS, DOT] = [9, 13, 43, 45, 46] as const
const MOST_INDENT = 80
const LONGEST_SHORT_LIST = 60

const opens = (byte: number): boolean => byte === 0x7b || byte === 0x5b
const closes = (byte: number): boolean => byte === 0x7d || byte === 0x5d

/** Returns where a short list of scalars ends, or -1 for any other list. A short list stays on its field's line. */
function endOfShortList(json: string, start: number): number {
  for (let at = start + 1; at < start + LONGEST_SHORT_LIST; at++) {
    const byte = json.charCodeAt(at)
    if (byte === QUOTE) at = endOfString(json, at) - 1
    else if (opens(byte) || closes(byte)) return closes(byte) ? at : -1
  }
  return -1
}

/** Indents valid JSON. `wasCompact` says that the JSON had no white space between its tokens. */
export function layOutJson(json: Buffer): { text: string; wasCompact: boolean } {
  const byteString = json.toString('latin1')
  let output = Buffer.allocUnsafe(2 * json.length + 2 * MOST_INDENT)
  let [length, depth, previous] = [0, 0, 0]
  let shortListEnd = -1
  let wasCompact = true
  for (let at = 0; at < json.length; at++) {
    const byte = json[at]!
    if (length + json.length - at + 2 * MOST_INDENT > output.length) output = Buffer.concat([output], 2 * output.length)
    if (byte <= SPACE) {
      wasCompact = false
      continue
    }
    if (closes(byte)) depth--
    if (at <= shortListEnd) {
      if (previous === COMMA) output[length++] = SPACE
    } else if (closes(byte) !== opens(previous) || previous === COMMA) {
      output[length++] = NEWLINE
      for (let spaces = Math.min(2 * depth, MOST_INDENT); spaces > 0; spaces--) output[length++] = SPACE
    }
    if (byte === 0x5b && previous === COLON) shortListEnd = endOfShortList(byteString, at)
    output[length++] = previous = byte
    if (byte === COLON) output[length++] = SPACE
    else if (opens(byte)) depth++
    else if (byte === QUOTE)
      for (const last = endOfString(byteString, at) - 1; at < last;) output[length++] = json[++at]!
  }
  return { text: output.toString('utf8', 0, length), wasCompact }
}

const FOUR_SPACES = 0x20202020

const withWords = (bytes: Buffer): { bytes: Buffer; words: DataView } => ({
  bytes,
  words: new DataView(bytes.buffer, bytes.byteOffset, bytes.length),
})

/** All bodies that fit share this buffer, which saves an allocation for each. */
const scratch = once(() => withWords(Buffer.allocUnsafeSlow(2 ** 17)))

const [TRUE, NULL, FALS] = ['true', 'null', 'fals'].map((word) => Buffer.from(word).readInt32LE())
const SHORT_ESCAPES = new Set(Buffer.from('"\\/bfnrt'))
const UNICODE_ESCAPE = /^u[\da-fA-F]{4}/

/** What the grammar allows next. These are bits, as several may be allowed. */
const [A_VALUE, A_KEY, A_COLON, A_COMMA, A_CLOSE] = [1, 2, 4, 8, 16] as const
const INVALID = -1

function endOfDigits(json: Buffer, start: number): number {
  let at = start
  while (json[at]! >= 0x30 && json[at]! <= 0x39) at++
  return at > start ? at : INVALID
}

/** Returns where the number, true, false or null at `start` ends, or INVALID. */
function endOfScalar(json: Buffer, words: DataView, start: number): number {
  if (json[start]! > 0x39) {
    const word = words.getInt32(start, true)
    return word === TRUE || word === NULL ? start + 4 : word === FALS && json[start + 4] === 0x65 ? start + 5 : INVALID
  }
  let at = json[start] === MINUS ? start + 1 : start
  at = json[at] === 0x30 ? at + 1 : endOfDigits(json, at)
  if (json[at] === DOT) at = endOfDigits(json, at + 1)
  const hasExponent = (json[at]! | 0x20) === 0x65
  return hasExponent ? endOfDigits(json, at + (json[at + 1] === MINUS || json[at + 1] === PLUS ? 2 : 1)) : at
}

/**
 * Copies JSON without its white space, and returns the length, or INVALID. Checking the grammar on the way costs a
 * fraction of `JSON.parse`. V8 optimises this loop sooner in its own function.
 */
function copyTokens(
  { bytes: json, words }: ReturnType<typeof withWords>,
  end: number,
  output: Buffer,
  isSpaced: boolean,
): number {
  const open: number[] = []
  let length = 0
  let allowed: number = A_VALUE
  for (let at = 0; at < end; at++) {
    let byte = json[at]!
    if (byte <= SPACE) {
      // Half of the text is indentation.
      if (byte === NEWLINE) while (words.getInt32(at + 1, true) === FOUR_SPACES) at += 4
      else if (byte !== SPACE && byte !== TAB && byte !== RETURN) return INVALID
      continue
    }
    output[length++] = byte
    if (byte === QUOTE) {
      if (!(allowed & (A_VALUE | A_KEY))) return INVALID
      allowed = allowed & A_KEY ? A_COLON : A_COMMA | A_CLOSE
      do {
        output[length++] = byte = json[++at]!
        if (byte < SPACE) return INVALID
        if (byte !== BACKSLASH) continue
        if (!SHORT_ESCAPES.has(json[++at]!) && !UNICODE_ESCAPE.test(json.toString('latin1', at, at + 5))) return INVALID
        output[length++] = json[at]!
      } while (byte !== QUOTE)
    } else if (byte === COLON || byte === COMMA) {
      if (!(allowed & (byte === COLON ? A_COLON : A_COMMA)) || open.length === 0) return INVALID
      allowed = byte === COMMA && open[open.length - 1] === 0x7b ? A_KEY : A_VALUE
      if (isSpaced) output[length++] = SPACE
    } else if (closes(byte)) {
      // A closing bracket is two above its opening one.
      if (!(allowed & A_CLOSE) || open.pop() !== byte - 2) return INVALID
      allowed = A_COMMA | A_CLOSE
    } else if (!(allowed & A_VALUE)) return INVALID
    else if (opens(byte)) {
      open.push(byte)
      allowed = A_CLOSE | (byte === 0x7b ? A_KEY : A_VALUE)
    } else {
      const last = endOfScalar(json, words, at) - 1
      if (last < 0) return INVALID
      while (at < last) output[length++] = json[++at]!
      allowed = A_COMMA | A_CLOSE
    }
  }
  return open.length === 0 && length > 0 ? length : INVALID
}

/** Zeros follow the text, which stop every loop and let four bytes be read at any place. */
const PADDING = '\0\0\0\0'

/** Puts JSON on one line, and keeps a final newline. Returns undefined if the text is not valid JSON. */
export function onOneLine(text: string, layout: JsonLayout): Buffer | undefined {
  const isSpaced = layout === 'spaced'
  const fits = text.length * 3 + PADDING.length <= scratch().bytes.length
  const source = fits ? scratch() : withWords(Buffer.from(text + PADDING))
  const json = source.bytes
  const end = fits ? json.write(text) : json.length - PADDING.length
  source.words.setInt32(end, 0)
  const output = isSpaced ? Buffer.allocUnsafe(2 * end) : json
  let length = copyTokens(source, end, output, isSpaced)
  if (length === INVALID) return undefined
  if (text.endsWith('\n')) output[length++] = NEWLINE
  const line = Buffer.allocUnsafe(length)
  output.copy(line, 0, 0, length)
  return line
}
