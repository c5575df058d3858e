// Reads the long bodies of a file in our own layout straight from its bytes, so that only the rest is parsed as text.
import { isUtf8 } from 'node:buffer'
import { orUndefined } from '../../support/errors.ts'
import { isList, isPlainObject, propertyOf } from '../../support/values.ts'
import { LONG, SLICE, startOfCharacter, withLongString } from './long-text.ts'
import { styleOf } from './yaml-text.ts'

const [NEWLINE, SPACE, APOSTROPHE, BACKSLASH] = [10, 32, 39, 92] as const
const OPENINGS = { yaml: '\n      string: ', json: '\n          "string": ' }
const MARGIN = 8
const LONGEST_ESCAPE = 6
/** A body is parsed as a string with this mark and its number. Real text does not start with a lone surrogate. */
const MARK = '\udffe'

/** Returns the text of a block whose lines start `source`, and how many bytes of `source` those lines take. */
function unindented(source: Buffer): { bytes: Buffer; length: number } {
  const bytes = Buffer.allocUnsafe(source.length)
  let [length, size] = [0, 0]
  while (length < source.length) {
    let at = length
    while (at < length + MARGIN && source[at] === SPACE) at++
    if (at < length + MARGIN && source[length] !== NEWLINE) break
    while (at < source.length && (bytes[size++] = source[at++]!) !== NEWLINE);
    length = at
  }
  return { bytes: bytes.subarray(0, size), length }
}

function withSingleApostrophes(source: Buffer): Buffer | undefined {
  const bytes = Buffer.allocUnsafe(source.length)
  let size = 0
  for (let at = 0; at < source.length; at++)
    if ((bytes[size++] = source[at]!) === APOSTROPHE && source[++at] !== APOSTROPHE) return undefined
  return bytes.subarray(0, size)
}

/** How much of a slice of a JSON string can be taken without cutting an escape in two. */
function lengthOfWholeEscapes(slice: Buffer): number {
  const last = slice.lastIndexOf(BACKSLASH)
  if (last < slice.length - LONGEST_ESCAPE) return slice.length
  let first = last
  while (slice[first - 1] === BACKSLASH) first--
  return last - ((last - first) % 2)
}

function unescaped(source: Buffer): Buffer | undefined {
  const bytes = Buffer.allocUnsafe(source.length)
  let size = 0
  for (let start = 0, end; start < source.length; start = end) {
    end = startOfCharacter(source, start + SLICE)
    if (end < source.length) end = start + lengthOfWholeEscapes(source.subarray(start, end))
    const text = JSON.parse(`"${source.toString('utf8', start, end)}"`) as string
    if (!text.isWellFormed()) return undefined
    size += bytes.write(text, size)
  }
  return bytes.subarray(0, size)
}

/** Reads the scalar at the start of `source`, if it is spelled as we would write it. */
function scalarAt(source: Buffer): { bytes: Buffer; length: number } | undefined {
  const line = source.subarray(0, Math.max(0, source.indexOf(NEWLINE)))
  const style = line.toString('latin1', 0, line.length > 2 ? 1 : 2)
  if (style.startsWith('|')) {
    const block = unindented(source.subarray(line.length + 1))
    const bytes = style === '|-' ? block.bytes.subarray(0, -1) : block.bytes
    return line.length <= 2 && styleOf(bytes) === style ? { bytes, length: line.length + block.length } : undefined
  }
  if (line.length < LONG || line.at(-1) !== line[0]) return undefined
  const inner = line.subarray(1, -1)
  const bytes = style === '"' ? unescaped(inner) : style === "'" ? withSingleApostrophes(inner) : undefined
  return bytes && (style === '"' || styleOf(bytes) === style) ? { bytes, length: line.length } : undefined
}

/** Returns the file with a mark in the place of each long body, and those bodies by their marks. */
function takeOutBodies(file: Buffer, syntax: keyof typeof OPENINGS): { rest: Buffer[]; bodies: Map<unknown, Buffer> } {
  const opening = OPENINGS[syntax]
  const [rest, bodies] = [[] as Buffer[], new Map<unknown, Buffer>()]
  let copied = 0
  for (let at = file.indexOf(opening), next; at !== -1; at = next) {
    // One search skips all the short bodies that come next.
    next = file.lastIndexOf(opening, at + LONG)
    if (next > at) continue
    next = file.indexOf(opening, at + 1)
    const start = at + opening.length
    const source = file.subarray(start, next === -1 ? undefined : next + 1)
    const mayBeLong = source.length >= LONG && (syntax === 'yaml' || source.toString('latin1', 0, 1) === '"')
    const scalar = mayBeLong && isUtf8(source) ? scalarAt(source) : undefined
    if (!scalar) continue
    const mark = MARK + bodies.size
    bodies.set(mark, scalar.bytes)
    rest.push(file.subarray(copied, start), Buffer.from(JSON.stringify(mark)))
    copied = start + scalar.length
  }
  return { rest: [...rest, file.subarray(copied)], bodies }
}

/** Returns undefined if the file has no long body, or anything unusual. The caller then parses all of the file. */
export function readWithLongBodies(file: Buffer, syntax: 'yaml' | 'json', parse: (rest: Buffer) => unknown): unknown {
  if (file.length < LONG) return undefined
  return orUndefined(() => {
    const { rest, bodies } = takeOutBodies(file, syntax)
    const tree = bodies.size > 0 ? parse(Buffer.concat(rest)) : undefined
    const entries = propertyOf(tree, 'http_interactions')
    for (const entry of isList(entries) ? entries : []) {
      for (const side of ['request', 'response']) {
        const body = propertyOf(propertyOf(entry, side), 'body')
        // A body that is laid out and short has a getter, which need not run.
        const mark: unknown = isPlainObject(body) && Object.getOwnPropertyDescriptor(body, 'string')?.value
        const bytes = bodies.get(mark)
        if (bytes && isPlainObject(body) && bodies.delete(mark)) withLongString(body, bytes)
      }
    }
    // A mark that is left did not stand for a body.
    return bodies.size === 0 ? tree : undefined
  })
}
