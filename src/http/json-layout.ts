// Lays JSON out with a field on each line, and back on one line. Only the white space between tokens changes. Every
// JSON body of a cassette passes through here, so these loops copy bytes: `jsonTokens` is five times as slow.
import { once } from '../support/lazy.ts'
import { endOfString } from './json.ts'

/** `spaced` has a space after each comma and colon, as Python writes it. */
export type JsonLayout = 'compact' | 'spaced'

const [NEWLINE, SPACE, QUOTE, COMMA, COLON, BACKSLASH] = [10, 32, 34, 44, 58, 92] as const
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

/** Copies JSON without its white space, and returns the length. V8 optimises this loop sooner in its own function. */
function copyTokens(
  { bytes: json, words }: ReturnType<typeof withWords>,
  end: number,
  output: Buffer,
  isSpaced: boolean,
  margin: number,
): number {
  let length = 0
  for (let at = 0; at < end; at++) {
    let byte = json[at]!
    if (byte <= SPACE) {
      // Half of the text is indentation.
      if (byte === NEWLINE) while (at + 4 < end && words.getInt32(at + 1, true) === FOUR_SPACES) at += 4
      continue
    }
    output[length++] = byte
    if (byte === QUOTE) {
      while (++at < end) {
        output[length++] = byte = json[at]!
        if (byte === QUOTE) break
        if (byte === BACKSLASH && at + 1 < end) output[length++] = byte = json[++at]!
        // A string has a line break only if an edit by hand has left the string open.
        if (byte === NEWLINE && json[at + 1] === SPACE) at += margin
      }
    } else if (isSpaced && (byte === COMMA || byte === COLON)) output[length++] = SPACE
  }
  return length
}

/**
 * Puts JSON on one line, and keeps a final newline. Text that is no object or list is not changed. `margin` is how many
 * spaces at the start of each later line are not part of the text.
 */
export function onOneLine(text: string, layout: JsonLayout, margin = 0): Buffer {
  if (!opens(text.charCodeAt(0))) return Buffer.from(text)
  const isSpaced = layout === 'spaced'
  const fits = text.length * 3 <= scratch().bytes.length
  const source = fits ? scratch() : withWords(Buffer.from(text))
  const json = source.bytes
  const end = fits ? json.write(text) : json.length
  const hasNewline = text.endsWith('\n')
  const output = isSpaced ? Buffer.allocUnsafe(2 * end) : json
  let length = copyTokens(source, end, output, isSpaced, margin)
  if (hasNewline && output[length - 1] !== NEWLINE) output[length++] = NEWLINE
  const line = Buffer.allocUnsafe(length)
  output.copy(line, 0, 0, length)
  return line
}
