// Writes the few shapes that a cassette has. A general dumper takes several times as long, overflows the stack on
// large bodies, and leaves unquoted what Ruby or Python would read as a symbol, a number or a date.
import { Verbatim } from '../../http/json.ts'
import { unicodeEscape } from '../../support/text.ts'
import { isList, isPlainObject, type PlainObject } from '../../support/values.ts'
import { Binary, BodyFile, tags } from '../tree.ts'
import { latePiece, LONG, longStringOf, type LatePiece, type Text } from './long-text.ts'
import { hasQuoteInErb, isPlainInList, isPlainText, NOT_PLAIN, styleOf } from './yaml-text.ts'

type Piece = string | LatePiece

const LEFT_BY_JSON = /[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g
const LONGEST_IMPLICIT_KEY = 1000
const FLOW_LISTS = new Set(['chunks', 'chunk_delays_ms', 'header_order', 'trailer_order'])

const inSingleQuotes = (text: string): string => (text.includes("'") ? text.replace(/'/g, "''") : text)
const doubleQuoted = (text: string): string => JSON.stringify(text).replace(LEFT_BY_JSON, unicodeEscape)
const inDoubleQuotes = (text: string): string => doubleQuoted(text).slice(1, -1)

function inlineString(text: string): string {
  if (isPlainText(text)) return text
  return styleOf(text) === "'" ? `'${inSingleQuotes(text)}'` : doubleQuoted(text)
}

/** Returns the pieces of a string that is a value, up to and including its last line break. */
function stringValue(text: Text, indent: string): Piece[] {
  if (typeof text === 'string' && isPlainText(text)) return [text, '\n']
  const spelled = (spell: (slice: string, previous: string) => string): Piece =>
    typeof text === 'string' && text.length < LONG ? spell(text, '') : latePiece(text, spell)
  const style = styleOf(text)
  if (style === '"' || style === "'")
    return [style, spelled(style === '"' ? inDoubleQuotes : inSingleQuotes), style, '\n']
  // An empty line gets no indentation.
  const indented = (slice: string, previous: string): string =>
    (previous.endsWith('\n') && !slice.startsWith('\n') ? indent : '') + slice.replace(/\n(?=[^\n])/g, `\n${indent}`)
  return [`${style}\n${indent}`, spelled(indented), style === '|-' ? '\n' : '']
}

function flowItem(item: unknown): string | undefined {
  if (typeof item === 'number') return String(item)
  if (typeof item !== 'string') return undefined
  return /^[a-z][\w-]*$/i.test(item) && !NOT_PLAIN.test(item) ? item : doubleQuoted(item)
}

/** Writes a header's only value as a list on the line of its name. */
function singleValue(value: string): string | undefined {
  if (hasQuoteInErb(value)) return undefined
  return isPlainText(value) && !isPlainInList(value) ? `['${inSingleQuotes(value)}']` : `[${inlineString(value)}]`
}

function memoized<T>(write: (text: string) => T): (text: string) => T {
  const known = new Map<string, T>()
  return (text) => known.get(text) ?? known.set(text, write(text)).get(text)!
}

/** Returns the tag of a list or map with a space before it, or an empty string. */
const tagOf = (collection: unknown): string => {
  const tag = tags.get(collection as object)
  return tag === undefined ? '' : ` ${tag}`
}

/** Turns a tree into lines of YAML. */
class Emitter {
  readonly pieces: Piece[] = ['---\n']
  // Most keys and header values come again in every interaction.
  readonly #nameOf = memoized(inlineString)
  readonly #singleValue = memoized(singleValue)

  /** Writes a list on the line of its key. Returns undefined for a list that needs lines of its own. */
  #flowList(key: string, list: readonly unknown[], isHeader: boolean): string | undefined {
    const flow = FLOW_LISTS.has(key) ? list.map(flowItem) : undefined
    if (flow && !flow.includes(undefined)) return `[${flow.join(', ')}]`
    return isHeader && list.length === 1 && typeof list[0] === 'string' ? this.#singleValue(list[0]) : undefined
  }

  /** Returns the pieces of a value with its last line break, or undefined for a list or map with lines of its own. */
  #leaf(value: unknown, indent: string): Piece[] | undefined {
    if (typeof value === 'string') return stringValue(value, indent)
    if (value instanceof Verbatim) return [value.source, '\n']
    if (value instanceof Binary) return ["!!binary '", value.bytes.toString('base64'), "'\n"]
    if (value instanceof BodyFile) return [inlineString(value.name), '\n']
    if (isList(value)) return value.length === 0 ? [`${tagOf(value)} []\n`.trimStart()] : undefined
    if (isPlainObject(value)) return Object.keys(value).length === 0 ? [`${tagOf(value)} {}\n`.trimStart()] : undefined
    return [JSON.stringify(value) ?? 'null', '\n']
  }

  /** `lead` starts the first line, which may be shared with the dash of a list. */
  collection(value: unknown, indent: string, lead = indent, areHeaders = false): void {
    const deeper = `${indent}  `
    let start = lead
    if (isList(value)) {
      for (const item of value) {
        const leaf = this.#leaf(item, deeper)
        if (leaf) this.pieces.push(`${start}- `, ...leaf)
        else this.collection(item, deeper, tagOf(item) ? `${start}-${tagOf(item)}\n${deeper}` : `${start}- `)
        start = indent
      }
      return
    }
    for (const key of Object.keys(value as object)) {
      const long = key === 'string' ? longStringOf(value) : undefined
      const item = long ?? (value as PlainObject)[key]
      const name = this.#nameOf(key)
      const label = name.length > LONGEST_IMPLICIT_KEY ? `${start}? ${name}\n${indent}:` : `${start}${name}:`
      const flow = isList(item) ? this.#flowList(key, item, areHeaders) : undefined
      const leaf = long ? stringValue(long, deeper) : flow === undefined ? this.#leaf(item, deeper) : undefined
      if (flow !== undefined) this.pieces.push(`${label} ${flow}\n`)
      else if (leaf) this.pieces.push(`${label} `, ...leaf)
      else {
        this.pieces.push(`${label}${tagOf(item)}\n`)
        this.collection(item, isList(item) ? indent : deeper, undefined, key === 'headers' || key === 'trailers')
      }
      start = indent
    }
  }
}

/** Returns the text of the file in pieces, because joining them would copy every large body. */
export function yamlPieces(tree: object): Piece[] {
  const emitter = new Emitter()
  emitter.collection(tree, '')
  return emitter.pieces
}
