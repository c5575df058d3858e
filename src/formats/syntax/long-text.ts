// A long body stays as bytes in the tree, and is read and written slice by slice. As one string it would take up to
// twice its size, and replacing something in each of its lines would take many times that.
import { isPlainObject, type PlainObject } from '../../support/values.ts'

/** A text of at least this length is long. */
export const LONG = 2 ** 16
export const SLICE = 2 ** 14

/** A string, or the bytes of one in UTF-8. */
export type Text = string | Buffer

/** A piece of a file that is made only while it is being written. */
export interface LatePiece {
  /** The piece has at least this many bytes. */
  leastSize: number
  slices(): Iterable<string>
}

const BYTES = Symbol('the bytes of string')

/** Gives a body's map a `string` that is decoded only if it is read. */
export function withLongString(map: PlainObject, bytes: Buffer): PlainObject {
  return Object.defineProperties(map, {
    [BYTES]: { value: bytes },
    string: { enumerable: true, get: () => bytes.toString() },
  })
}

/** The bytes that `withLongString` gave to a map. */
export const longStringOf = (map: unknown): Buffer | undefined =>
  isPlainObject(map) ? (map as { [BYTES]?: Buffer })[BYTES] : undefined

/** Moves `at` back to the start of the character that it is in. */
export function startOfCharacter(text: Text, at: number): number {
  if (at >= text.length) return text.length
  if (typeof text === 'string') return (text.codePointAt(at - 1) ?? 0) > 0xffff ? at - 1 : at
  let start = at
  while (start > 0 && text[start]! >> 6 === 0b10) start--
  return start
}

/** Yields slices of whole characters. Each slice also has the `overlap` that comes before it. */
export function* slicesOf(text: Text, overlap = 0): Generator<string> {
  for (let start = 0, end; start < text.length; start = end) {
    end = startOfCharacter(text, start + SLICE)
    const from = startOfCharacter(text, Math.max(0, start - overlap))
    yield typeof text === 'string' ? text.slice(from, end) : text.toString('utf8', from, end)
  }
}

const LONGEST_MATCH = 1300

/** Whether `test` finds something in the text. What it looks for may be up to 1,300 bytes long. */
export function isFoundIn(text: Text, test: (text: string) => boolean): boolean {
  if (typeof text === 'string') return test(text)
  for (const slice of slicesOf(text, LONGEST_MATCH)) if (test(slice)) return true
  return false
}

/** `spell` also gets the slice before. It must not make a slice shorter. */
export const latePiece = (text: Text, spell: (slice: string, previous: string) => string): LatePiece => ({
  leastSize: text.length,
  *slices() {
    let previous = ''
    for (const slice of slicesOf(text)) {
      yield spell(slice, previous)
      previous = slice
    }
  },
})
