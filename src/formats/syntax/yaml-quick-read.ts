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
  /** With its line break. */
  source: string
  /** Of the dash, if there is one. */
  indent: number
  hasDash: boolean
  key: string | undefined
  rest: string
  /** What `rest` means, if it is a value that lines can share. */
  scalar: Scalar | undefined
  /** The same for a list of one text. */
  item: string | undefined
  /** The line that came after it the last time. */
  nextLine: Line | undefined
  /** What has lately been nested under it. */
  sections: Section[] | undefined
}

/** Lines that may come again as a whole, such as a client's headers. Like a YAML alias, each repeat is the same node. */
interface Section {
  /** Up to the end of `after`, which is the line that ended it. */
  source: string
  after: Line
  value: unknown
}

function singleQuoted(source: string): string {
  const inner = source.slice(1, -1)
  if (source.length < 2 || !source.endsWith("'")) throw GIVE_UP
  if (!inner.includes("'")) return inner
  if (inner.replaceAll("''", '').includes("'")) throw GIVE_UP
  return inner.replaceAll("''", "'")
}

function scalarIn(source: string): Scalar | undefined {
  if (source[0] === "'") return singleQuoted(source)
  // A JSON string is a YAML string.
  if (source[0] === '"') return JSON.parse(source) as string
  if (isPlainText(source)) return source
  if (INTEGER.test(source)) return Number(source)
  return source === 'true' ? true : source === 'false' ? false : undefined
}

function onlyItemIn(source: string): string | undefined {
  if (source[0] !== '[' || !source.endsWith(']')) return undefined
  const inner = source.slice(1, -1)
  if (inner[0] === "'") return singleQuoted(inner)
  return inner[0] === '"' ? (JSON.parse(inner) as string) : isPlainInList(inner) ? inner : undefined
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

/** The key under which a body may also have its `string`, with more white space at the start of each line. */
export const WITH_MARGIN = Symbol('with its margin')

/** One for all bodies, so that they keep one shape for the engine. */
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
  /** Most lines of a cassette come again in every interaction. */
  readonly #known = new Map<string, Line>()

  /** These two are by margin. */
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
    if (source.startsWith("!!binary '")) return new Binary(Buffer.from(singleQuoted(source.slice(9)), 'base64'))
    if (source === '{}') return {}
    if (source === '[]') return []
    const items = FLOW_LIST.test(source) ? source.slice(1, -1).split(', ') : undefined
    const list = items?.map((item) => (item.includes(',') ? undefined : scalarIn(item)))
    if (!list || list.includes(undefined)) throw GIVE_UP
    return list
  }

  /** With its margin. */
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

  /** Such a block has very many lines, and its reader drops white space anyway. So the margin stays until someone asks. */
  #laidOutJson(map: PlainObject, indent: number): void {
    const text = this.#block(this.#line.rest, indent + 2)
    this.#advance()
    Object.defineProperty(map, WITH_MARGIN, { value: text })
    Object.defineProperty(map, 'string', WITHOUT_MARGIN)
  }
}

/** What js-yaml would make of `text`, or undefined. `opening` is what comes before the first key. */
export function quickReadYaml(text: string, opening: string): PlainObject | undefined {
  if (!text.startsWith(opening) || !text.endsWith('\n')) return undefined
  try {
    return new Reader(text, opening.length).document()
  } catch {
    return undefined
  }
}
