// Writes the few shapes that a cassette has. A general dumper takes several times as long, overflows the stack on
// large bodies, and leaves unquoted what Ruby or Python would read as a symbol, a number or a date.
import { Verbatim } from '../../http/json.ts'
import { unicodeEscape } from '../../support/text.ts'
import { isList, isPlainObject, type PlainObject } from '../../support/values.ts'
import { Binary, BodyFile, tags } from '../tree.ts'
import { isPlainInList, isPlainText, needsEscape, NOT_PLAIN } from './yaml-text.ts'

const LEFT_BY_JSON = /[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g
/** Ruby runs ERB before it parses the file, so a quote in a tag must not be doubled. */
const QUOTE_IN_ERB = /<%[^%'"]{0,200}'[^%"]{0,200}%>/
const LONGEST_IMPLICIT_KEY = 1000
const FLOW_LISTS = new Set(['chunks', 'chunk_delays_ms', 'header_order', 'trailer_order'])

const singleQuoted = (text: string): string[] => ["'", text.includes("'") ? text.replaceAll("'", "''") : text, "'"]
const doubleQuoted = (text: string): string => JSON.stringify(text).replace(LEFT_BY_JSON, unicodeEscape)

function inlineString(text: string): string[] {
  if (isPlainText(text)) return [text]
  return text.includes('\n') || needsEscape(text) || QUOTE_IN_ERB.test(text) ? [doubleQuoted(text)] : singleQuoted(text)
}

/** Text of several lines goes in a block, unless it has white space that an editor would trim unnoticed. */
function blockString(text: string, indent: string): string[] | undefined {
  if (!text.includes('\n') || /^\s/.test(text) || needsEscape(text)) return undefined
  if (/[ \t]\n/.test(text) || /[ \t]/.test(text.at(-1)!)) return undefined
  const chomping = text.endsWith('\n\n') ? '+' : text.endsWith('\n') ? '' : '-'
  const lines = chomping === '-' ? text : text.slice(0, -1)
  const lineBreak = lines.includes('\n\n') || chomping === '+' ? /\n(?=[^\n])/g : '\n'
  return [`|${chomping}\n${indent}`, lines.replaceAll(lineBreak, `\n${indent}`)]
}

function flowItem(item: unknown): string | undefined {
  if (typeof item === 'number') return String(item)
  if (typeof item !== 'string') return undefined
  return /^[a-z][\w-]*$/i.test(item) && !NOT_PLAIN.test(item) ? item : doubleQuoted(item)
}

/** Writes a header's only value as a list on the line of its name. */
function singleValue(value: string): string | undefined {
  if (QUOTE_IN_ERB.test(value)) return undefined
  return `[${(isPlainText(value) && !isPlainInList(value) ? singleQuoted(value) : inlineString(value)).join('')}]`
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
  readonly pieces = ['---\n']
  // Most keys and header values come again in every interaction.
  readonly #nameOf = memoized((key) => inlineString(key).join(''))
  readonly #singleValue = memoized(singleValue)

  /** Writes a list on the line of its key. Returns undefined for a list that needs lines of its own. */
  #flowList(key: string, list: readonly unknown[], isHeader: boolean): string | undefined {
    const flow = FLOW_LISTS.has(key) ? list.map(flowItem) : undefined
    if (flow && !flow.includes(undefined)) return `[${flow.join(', ')}]`
    return isHeader && list.length === 1 && typeof list[0] === 'string' ? this.#singleValue(list[0]) : undefined
  }

  /** Returns undefined for a list or map that needs lines of its own. */
  #leaf(value: unknown, indent: string): string[] | undefined {
    if (typeof value === 'string') return blockString(value, indent) ?? inlineString(value)
    if (value instanceof Verbatim) return [value.source]
    if (value instanceof Binary) return ["!!binary '", value.bytes.toString('base64'), "'"]
    if (value instanceof BodyFile) return inlineString(value.name)
    if (isList(value)) return value.length === 0 ? [`${tagOf(value)} []`.trimStart()] : undefined
    if (isPlainObject(value)) return Object.keys(value).length === 0 ? [`${tagOf(value)} {}`.trimStart()] : undefined
    return [JSON.stringify(value) ?? 'null']
  }

  /** `lead` starts the first line, which may be shared with the dash of a list. */
  collection(value: unknown, indent: string, lead = indent, areHeaders = false): void {
    const deeper = `${indent}  `
    let start = lead
    if (isList(value)) {
      for (const item of value) {
        const leaf = this.#leaf(item, deeper)
        if (leaf) this.pieces.push(`${start}- `, ...leaf, '\n')
        else this.collection(item, deeper, tagOf(item) ? `${start}-${tagOf(item)}\n${deeper}` : `${start}- `)
        start = indent
      }
      return
    }
    for (const key of Object.keys(value as object)) {
      const item = (value as PlainObject)[key]
      const name = this.#nameOf(key)
      const label = name.length > LONGEST_IMPLICIT_KEY ? `${start}? ${name}\n${indent}:` : `${start}${name}:`
      const flow = isList(item) ? this.#flowList(key, item, areHeaders) : undefined
      const leaf = flow === undefined ? this.#leaf(item, deeper) : undefined
      if (flow !== undefined) this.pieces.push(`${label} ${flow}\n`)
      else if (leaf) this.pieces.push(`${label} `, ...leaf, '\n')
      else {
        this.pieces.push(`${label}${tagOf(item)}\n`)
        this.collection(item, isList(item) ? indent : deeper, undefined, key === 'headers' || key === 'trailers')
      }
      start = indent
    }
  }
}

/** Returns the text of the file in pieces, because joining them would copy every large body. */
export function yamlPieces(tree: object): string[] {
  const emitter = new Emitter()
  emitter.collection(tree, '')
  return emitter.pieces
}
