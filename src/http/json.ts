// Reads and prints JSON token by token, because parsing and printing it again would round large numbers.

export interface JsonToken {
  kind: 'string' | 'literal' | 'punctuation' | 'comment'
  start: number
  end: number
}

/** Returns the index after the quote that closes a string, or the length of the text if the string is left open. */
export function endOfString(text: string, opening: number): number {
  for (let quote = text.indexOf('"', opening + 1); quote !== -1; quote = text.indexOf('"', quote + 1)) {
    let backslashes = 0
    while (text[quote - 1 - backslashes] === '\\') backslashes++
    if (backslashes % 2 === 0) return quote + 1
  }
  return text.length
}

const TOKEN = /["{}[\]:,]|[^\s"{}[\]:,]+/g
const TOKEN_OR_COMMENT = /(\/\/.*|\/\*[^]*?(?:\*\/|$))|["{}[\]:,/]|[^\s"{}[\]:,/]+/g

/** Splits any text into tokens, so it also serves for streams of JSON and for JSON that was cut short. */
export function* jsonTokens(text: string, { withComments = false } = {}): Generator<JsonToken> {
  const next = new RegExp(withComments ? TOKEN_OR_COMMENT : TOKEN)
  for (let found = next.exec(text); found; found = next.exec(text)) {
    if (found[0] === '"') next.lastIndex = endOfString(text, found.index)
    const kind = found[0] === '"' ? 'string' : '{}[]:,'.includes(found[0][0]!) ? 'punctuation' : 'literal'
    yield { kind: found[1] ? 'comment' : kind, start: found.index, end: next.lastIndex }
  }
}

export function isJson(text: string): boolean {
  try {
    JSON.parse(text)
    return true
  } catch {
    return false
  }
}

/** A scalar that is kept as it was spelled, because parsing it would lose something, as with YAML's `089` or a date. */
export class Verbatim {
  readonly source: string

  constructor(source: string) {
    this.source = source
  }

  toString(): string {
    return this.source
  }

  toJSON(): string {
    return this.source
  }
}

/** A JSON number with all its digits. `1.0`, `1` and `10e-1` have the same `canonical` form. */
export class ExactNumber extends Verbatim {
  get canonical(): string {
    const [, sign = '', whole = '', fraction = '', exponent = '0'] =
      /^(-?)(\d+)(?:\.(\d+))?(?:e([+-]?\d+))?$/i.exec(this.source) ?? []
    const digits = (whole + fraction).replace(/^0+/, '')
    let length = digits.length
    while (digits[length - 1] === '0') length--
    if (length === 0) return '0'
    return `${sign}${digits.slice(0, length)}e${Number(exponent) - fraction.length + digits.length - length}`
  }
}

export type JsonValue = string | boolean | null | ExactNumber | JsonValue[] | Map<string, JsonValue>

export const MAX_DEPTH = 500

/** Returns undefined if `text` is not JSON, or is nested too deeply to walk. */
export function parseJson(text: string): JsonValue | undefined {
  const json = text.replace(/^\ufeff/, '')
  if (!isJson(json)) return undefined
  const root: JsonValue[] = []
  const open: (JsonValue[] | Map<string, JsonValue>)[] = [root]
  let key: string | undefined
  for (const { kind, start, end } of jsonTokens(json)) {
    const source = json.slice(start, end)
    if (source === ':' || source === ',') continue
    if (source === '}' || source === ']') {
      open.pop()
      continue
    }
    const parent = open.at(-1)!
    let value: JsonValue
    if (kind === 'punctuation') {
      value = source === '{' ? new Map() : []
      if (open.push(value) > MAX_DEPTH) return undefined
    } else value = /^[-\d]/.test(source) ? new ExactNumber(source) : (JSON.parse(source) as JsonValue)

    if (Array.isArray(parent)) parent.push(value)
    else if (key === undefined) key = value as string
    else {
      parent.set(key, value)
      key = undefined
    }
  }
  return root[0]
}

export function printJson(value: JsonValue): string {
  if (value instanceof ExactNumber) return value.source
  if (Array.isArray(value)) return `[${value.map(printJson).join(',')}]`
  if (!(value instanceof Map)) return JSON.stringify(value)
  return `{${Array.from(value, ([key, item]) => `${JSON.stringify(key)}:${printJson(item)}`).join(',')}}`
}

/** Yields each scalar value with its own key, and with its path without indices. Also accepts a stream of JSON. */
export function* scalarsIn(text: string): Generator<JsonToken & { path: string; key: string | undefined }> {
  /** The key at each level, or undefined in a list. */
  const keys: (string | undefined)[] = []
  let previous = ''
  for (const token of jsonTokens(text)) {
    const mark = token.kind === 'punctuation' ? text[token.start]! : ''
    if (mark === '{' || mark === '[') keys.push(mark === '{' ? '' : undefined)
    else if (mark === '}' || mark === ']') keys.pop()
    else if (mark === '' && keys.at(-1) !== undefined && previous !== ':')
      keys[keys.length - 1] = text.slice(token.start + 1, token.end - 1)
    else if (mark === '' && keys.length > 0)
      yield { ...token, key: keys.at(-1), path: keys.filter((key) => key !== undefined).join('.') }
    previous = mark
  }
}

export const jsonPath = (parent: string, key: string | number): string => {
  if (typeof key === 'number') return `${parent}[${key}]`
  return /^[a-z_$][\w$]*$/i.test(key) ? `${parent}.${key}` : `${parent}[${JSON.stringify(key)}]`
}
