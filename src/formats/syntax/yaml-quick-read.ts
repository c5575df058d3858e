// Reads back what yaml-write.ts writes, several times as fast as a general parser. It gives up at anything else, so
// js-yaml reads every other layout, and words every syntax error.
import { MAX_NESTING } from '../../support/limits.ts'
import type { PlainObject } from '../../support/values.ts'
import { Binary } from '../tree.ts'
import { isPlainInList, isPlainText, needsEscape } from './yaml-text.ts'

const LINE_START = /^( *)(- )?(?:([a-z][\w-]*):(?: |(?=\n)))?/i
const INTEGER = /^(?:0|-?[1-9]\d{0,14})$/
const FLOW_LIST = /^\[[\w, -]*\]$/
const LONGEST_REMEMBERED = 80
const LONGEST_SECTION = 2000
const MOST_SECTIONS = 8
const REPEATING_KEYS = new Set(['headers', 'status'])
const GIVE_UP = new Error('Not in the layout that we write')

type Scalar = string | number | boolean

interface Line {
  /** The text of the line, with its line break. */
  source: string
  /** The column of the dash, or else of the first character. */
  indent: number
  hasDash: boolean
  key: string | undefined
  rest: string
  /** The value of `rest`, if that is a scalar. */
  scalar: Scalar | undefined
  /** The item, if `rest` is a list of one string. */
  item: string | undefined
  /** The line that followed this line last time, which is the best guess for this time. */
  nextLine: Line | undefined
  /** The latest sections that were nested under this line. */
  sections: Section[] | undefined
}

/** Lines that may come again as a whole, such as a client's headers. Like a YAML alias, each repeat is the same node. */
interface Section {
  /** The text of the section and of `after`, which is the first line after the section. */
  source: string
  after: Line
  value: unknown
}

function unquoted(source: string): string {
  const inner = source.slice(1, -1)
  if (source.length < 2 || !source.endsWith("'")) throw GIVE_UP
  if (!inner.includes("'")) return inner
  if (inner.replaceAll("''", '').includes("'")) throw GIVE_UP
  return inner.replaceAll("''", "'")
}

function scalarIn(source: string): Scalar | undefined {
  if (source[0] === "'") return unquoted(source)
  // A JSON string is a YAML string.
  if (source[0] === '"') return JSON.parse(source) as string
  if (isPlainText(source)) return source
  if (INTEGER.test(source)) return Number(source)
  return source === 'true' ? true : source === 'false' ? false : undefined
}

function onlyItemIn(source: string): string | undefined {
  if (source[0] !== '[' || !source.endsWith(']')) return undefined
  const inner = source.slice(1, -1)
  return inner[0] === "'" || inner[0] === '"' || isPlainInList(inner) ? (scalarIn(inner) as string) : undefined
}

function parseLine(source: string): Line {
  const { 0: start, 1: spaces, 2: dash, 3: key } = LINE_START.exec(source)!
  if (needsEscape(source) || (key !== undefined && !isPlainText(key))) throw GIVE_UP
  const rest = source.slice(start.length, -1)
  return {
    source,
    indent: spaces!.length,
    hasDash: dash !== undefined,
    key,
    rest,
    scalar: scalarIn(rest),
    item: onlyItemIn(rest),
    nextLine: undefined,
    sections: undefined,
  }
}

const END: Line = Object.assign(parseLine('\n'), { source: '', indent: -1 })

const dedented = (block: string, margin: number): string =>
  block.slice(margin).replaceAll(`\n${' '.repeat(margin)}`, '\n')

/** Under this key, a JSON body has its `string` with the indentation of the YAML block still on each line. */
export const WITH_MARGIN = Symbol('with its margin')

/** The getter of `string`. All bodies share it, so that V8 gives them one hidden class. */
const WITHOUT_MARGIN = {
  enumerable: true,
  get(this: { [WITH_MARGIN]: string }): string {
    return dedented(this[WITH_MARGIN], this[WITH_MARGIN].search(/\S/))
  },
}

/** Reads our own YAML layout line by line. */
class Reader {
  readonly #text: string
  /** Where the line after the current one starts. */
  #next: number
  #line = END
  /** Parsed lines by their text. Most lines of a cassette come again in every interaction. */
  readonly #known = new Map<string, Line>()

  /** These two lists cache a pattern for each margin. */
  readonly #blockEnds: RegExp[] = []
  readonly #asciiLines: RegExp[] = []

  constructor(text: string, start: number) {
    this.#text = text
    this.#next = start
  }

  document(): PlainObject {
    const map = this.#map(0, this.#advance())
    if (this.#line !== END) throw GIVE_UP
    return map
  }

  #advance(): Line {
    let line = this.#line.nextLine
    if (!line || !this.#text.startsWith(line.source, this.#next)) line = this.#lookUp()
    this.#next += line.source.length
    return (this.#line = line)
  }

  #lookUp(): Line {
    const end = this.#text.indexOf('\n', this.#next)
    if (end === -1) return END
    const source = this.#text.slice(this.#next, end + 1)
    if (source.length > LONGEST_REMEMBERED) return parseLine(source)
    let line = this.#known.get(source)
    if (!line) this.#known.set(source, (line = parseLine(source)))
    if (this.#line !== END) this.#line.nextLine = line
    return line
  }

  /** `first` may share its line with the dash of a list. */
  #map(indent: number, first: Line): PlainObject {
    if (indent > MAX_NESTING / 2) throw GIVE_UP
    const map: PlainObject = {}
    let line = first
    do {
      const { key } = line
      if (key === undefined || key in map || (line.hasDash ? line.indent + 2 : line.indent) !== indent) throw GIVE_UP
      if (key === 'string' && 'json' in map && (line.rest === '|' || line.rest === '|-')) this.#laidOutJson(map, indent)
      else if (line.rest !== '') map[key] = this.#leaf(indent)
      else map[key] = REPEATING_KEYS.has(key) ? this.#section(indent) : this.#nested(indent)
      line = this.#line
    } while (line.indent === indent && !line.hasDash)
    return map
  }

  #section(indent: number): unknown {
    const sections = (this.#line.sections ??= [])
    const start = this.#next
    const known = sections.find(({ source }) => this.#text.slice(start, start + source.length) === source)
    if (known) {
      this.#next += known.source.length
      this.#line = known.after
      return known.value
    }
    const value = this.#nested(indent)
    if (this.#line === END || this.#next - start > LONGEST_SECTION) return value
    if (sections.length === MOST_SECTIONS) sections.shift()
    sections.push({ source: this.#text.slice(start, this.#next), after: this.#line, value })
    return value
  }

  #nested(indent: number): unknown {
    let line = this.#advance()
    if (!line.hasDash) return this.#map(indent + 2, line)
    if (line.indent !== indent) throw GIVE_UP
    const list: unknown[] = []
    for (; line.indent === indent && line.hasDash; line = this.#line)
      list.push(line.key === undefined ? this.#leaf(indent) : this.#map(indent + 2, line))
    return list
  }

  #leaf(indent: number): unknown {
    const { scalar, item, rest } = this.#line
    const value = scalar ?? (item === undefined ? this.#otherLeaf(rest, indent) : [item])
    this.#advance()
    return value
  }

  #otherLeaf(source: string, indent: number): unknown {
    if (source === '|' || source === '|-' || source === '|+')
      return dedented(this.#block(source, indent + 2), indent + 2)
    if (source.startsWith("!!binary '")) return new Binary(Buffer.from(unquoted(source.slice(9)), 'base64'))
    if (source === '{}') return {}
    if (source === '[]') return []
    const items = FLOW_LIST.test(source) ? source.slice(1, -1).split(', ') : undefined
    const list = items?.map((item) => (item.includes(',') ? undefined : scalarIn(item)))
    if (!list || list.includes(undefined)) throw GIVE_UP
    return list
  }

  /** Reads a block of text, and leaves the margin on its lines. */
  #block(header: string, margin: number): string {
    const start = this.#next
    // One pass finds the end of most blocks, and that they need no escape.
    const ascii = (this.#asciiLines[margin] ??= new RegExp(`(?:${' '.repeat(margin)}[ -~]*\\n){0,1000}`, 'y'))
    const lastBreak = (this.#blockEnds[margin] ??= new RegExp(`\\n(?! {${margin}}|\\n)`, 'g'))
    ascii.lastIndex = start
    ascii.test(this.#text)
    lastBreak.lastIndex = ascii.lastIndex - 1
    lastBreak.test(this.#text)
    this.#next = lastBreak.lastIndex
    if (this.#next > ascii.lastIndex && needsEscape(this.#text.slice(ascii.lastIndex, this.#next))) throw GIVE_UP
    const text = this.#text.slice(start, this.#next)
    const endsInBlankLine = text.endsWith('\n\n') || text.endsWith(`\n${' '.repeat(margin)}\n`)
    if (!text.startsWith(' ') || !/\S/.test(text[margin] ?? '') || (header !== '|+' && endsInBlankLine)) throw GIVE_UP
    return header === '|-' ? text.slice(0, -1) : text
  }

  /** Leaves the margin on a JSON body until `string` is read: the body has many lines, and `onOneLine` drops it. */
  #laidOutJson(map: PlainObject, indent: number): void {
    const text = this.#block(this.#line.rest, indent + 2)
    this.#advance()
    Object.defineProperty(map, WITH_MARGIN, { value: text })
    Object.defineProperty(map, 'string', WITHOUT_MARGIN)
  }
}

/** Returns what js-yaml would make of `text`, or undefined on giving up. `opening` comes before the first key. */
export function quickReadYaml(text: string, opening: string): PlainObject | undefined {
  if (!text.startsWith(opening) || !text.endsWith('\n')) return undefined
  try {
    return new Reader(text, opening.length).document()
  } catch {
    return undefined
  }
}
