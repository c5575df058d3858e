// Compares and prints JSON from its text. A tree of a large body would take many times its size, and most of a body
// that has changed is still the same text, which need not be looked into.
import { LARGE_BODY } from '../bytes.ts'
import { ExactNumber, jsonPath, MAX_DEPTH } from '../json.ts'
import { sortedByKey } from '../url.ts'
import { unequalPairs, type NextField } from './named-pairs.ts'

const [SPACE, QUOTE, COMMA, COLON, BACKSLASH] = [32, 34, 44, 58, 92] as const
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = [91, 93, 123, 125] as const
const ESCAPED = /["\\/bfnrt]|u[\da-fA-F]{4}/y
const LITERAL = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y
/** The end of a list or object of this length is noted, so that it is not searched for again at each level. */
const SHORTEST_NOTED = 200
const INVALID = -1

function afterMatch(pattern: RegExp, text: string, start: number): number {
  pattern.lastIndex = start
  return pattern.test(text) ? pattern.lastIndex : INVALID
}

function afterSpace(text: string, start: number): number {
  let at = start
  for (let code; (code = text.charCodeAt(at)) === SPACE || code === 10 || code === 13 || code === 9;) at++
  return at
}

function afterString(text: string, opening: number): number {
  for (let at = opening + 1; at !== INVALID && at < text.length;) {
    const code = text.charCodeAt(at++)
    if (code === QUOTE) return at
    if (code < SPACE) break
    if (code === BACKSLASH) at = afterMatch(ESCAPED, text, at)
  }
  return INVALID
}

/** Returns where the value of the field at `start` begins. */
function afterKey(text: string, start: number): number {
  const end = text.charCodeAt(start) === QUOTE ? afterString(text, start) : INVALID
  const colon = end === INVALID ? INVALID : afterSpace(text, end)
  return text.charCodeAt(colon) === COLON ? afterSpace(text, colon + 1) : INVALID
}

/** Finds the end of a value, and checks it on the way. `JSON.parse` would make a tree just for the check. */
function afterValue(text: string, start: number, ends: Map<number, number>, depth = 1): number {
  const first = text.charCodeAt(start)
  if (first === QUOTE) return afterString(text, start)
  if (first !== OPEN_LIST && first !== OPEN_OBJECT) return afterMatch(LITERAL, text, start)
  if (depth >= MAX_DEPTH) return INVALID
  const closing = first === OPEN_LIST ? CLOSE_LIST : CLOSE_OBJECT
  let at = afterSpace(text, start + 1)
  if (text.charCodeAt(at) === closing) return at + 1
  for (;;) {
    if (first === OPEN_OBJECT) at = afterKey(text, at)
    if (at !== INVALID) at = afterValue(text, at, ends, depth + 1)
    if (at === INVALID) return INVALID
    at = afterSpace(text, at)
    if (text.charCodeAt(at) !== COMMA) break
    at = afterSpace(text, at + 1)
  }
  if (text.charCodeAt(at++) !== closing) return INVALID
  if (at - start >= SHORTEST_NOTED) ends.set(start, at)
  return at
}

interface PrintOptions {
  /** Prints the same text for values that differ only in key order and in how numbers are spelled. */
  canonical?: boolean
  /** Fields to leave out: by their name at any depth, or by a path such as `meta.id`. */
  without?: readonly string[]
}

/** One value in a text of valid JSON. */
export class JsonSource {
  // An instance is made for each value that is looked into, and real class fields would make that slower.
  declare private readonly text: string
  declare private readonly ends: Map<number, number>
  declare private readonly start: number
  declare private readonly end: number

  /** `text` must be valid JSON. */
  constructor(text: string, start = 0, ends = new Map<number, number>()) {
    this.text = text
    this.ends = ends
    this.start = start
    this.end = ends.get(start) ?? afterValue(text, start, ends)
  }

  /** Returns undefined if `text` is not JSON, or is nested too deeply to walk. */
  static of(text: string): JsonSource | undefined {
    const json = text.replace(/^\ufeff/, '')
    const root = new JsonSource(json, afterSpace(json, 0))
    return root.end !== INVALID && afterSpace(json, root.end) === json.length ? root : undefined
  }

  get source(): string {
    return this.text.slice(this.start, this.end)
  }

  get kind(): 'object' | 'list' | 'scalar' {
    const first = this.text[this.start]
    return first === '{' ? 'object' : first === '[' ? 'list' : 'scalar'
  }

  /** Returns the first value inside this one, or the value after `previous`. An object's keys count as values. */
  next(previous?: JsonSource): JsonSource | undefined {
    const mark = previous ? afterSpace(this.text, previous.end) : this.start
    const start = afterSpace(this.text, mark + 1)
    return start < this.end - 1 ? new JsonSource(this.text, start, this.ends) : undefined
  }

  /** The text that this value spells, if it is a string. */
  get string(): string {
    const { source } = this
    return source.includes('\\') ? (JSON.parse(source) as string) : source.slice(1, -1)
  }

  fieldReader(): NextField<JsonSource> {
    let value: JsonSource | undefined
    return () => {
      const key = this.next(value)
      return key && [key.string, (value = this.next(key)!)]
    }
  }

  /** Of two fields with one key, the later counts. */
  fields(): Map<string, JsonSource> {
    const fields = new Map<string, JsonSource>()
    for (let next = this.fieldReader(), field; (field = next());) fields.set(field[0], field[1])
    return fields
  }

  /** Prints the value on one line. */
  print(options: PrintOptions = {}, path = ''): string {
    const { canonical, without } = options
    if (this.kind === 'scalar') {
      const { source } = this
      if (source[0] === '"') return source.includes('\\') ? JSON.stringify(JSON.parse(source)) : source
      return canonical && /^[-\d]/.test(source) ? new ExactNumber(source).canonical : source
    }
    const printed: string[] = []
    if (this.kind === 'list') {
      for (let item = this.next(); item; item = this.next(item)) printed.push(item.print(options, path))
      return `[${printed.join(',')}]`
    }
    for (const { 0: key, 1: value } of canonical ? sortedByKey([...this.fields()]) : this.fields()) {
      if (without?.includes(key) || without?.includes(path + key)) continue
      printed.push(`${JSON.stringify(key)}:${value.print(options, without && `${path}${key}.`)}`)
    }
    return `{${printed.join(',')}}`
  }
}

type Side = JsonSource | undefined

const hasSameText = (left: Side, right: Side): boolean => left?.source === right?.source

const isSameScalar = (left: JsonSource, right: JsonSource): boolean =>
  left.source[0] === '"' && right.source[0] === '"'
    ? left.string === right.string
    : left.print({ canonical: true }) === right.print({ canonical: true })

function unequalFields(left: JsonSource, right: JsonSource): Iterable<{ name: string; left?: Side; right?: Side }> {
  if (left.source.length >= LARGE_BODY) return unequalPairs(left.fieldReader(), right.fieldReader(), hasSameText)
  const [own, others] = [left.fields(), right.fields()]
  return [...new Set([...own.keys(), ...others.keys()])]
    .map((name) => ({ name, left: own.get(name), right: others.get(name) }))
    .filter((pair) => !hasSameText(pair.left, pair.right))
}

/** Yields each path at which two values differ. A side is undefined where it has nothing at that path. */
export function* jsonDifferences(
  left: Side,
  right: Side,
  path = '$',
): Generator<{ path: string; left: Side; right: Side }> {
  if (hasSameText(left, right)) return
  if (left?.kind === 'object' && right?.kind === 'object') {
    for (const pair of unequalFields(left, right))
      yield* jsonDifferences(pair.left, pair.right, jsonPath(path, pair.name))
  } else if (left?.kind === 'list' && right?.kind === 'list') {
    for (let index = 0, item = left.next(), other = right.next(); item ?? other; index++) {
      if (!hasSameText(item, other)) yield* jsonDifferences(item, other, jsonPath(path, index))
      item &&= left.next(item)
      other &&= right.next(other)
    }
  } else if (left?.kind !== 'scalar' || right?.kind !== 'scalar' || !isSameScalar(left, right)) {
    yield { path, left, right }
  }
}
