// Keys by which request bodies are compared.
import type { FormPart, ParsedBody } from '../http/body.ts'
import { canonicalJson, type JsonValue } from '../http/json.ts'
import { formatQuery, sortedByKey } from '../http/url.ts'
import { sha256 } from '../support/lazy.ts'

// V8 hashes long strings by their length alone, which would turn a look-up into a search.
const LONGEST_KEY = 8000

const bytesKey = (bytes: Buffer): string => (bytes.length > LONGEST_KEY ? sha256(bytes) : bytes.toString('latin1'))

// Bun adds the charset to the type of a text file, and the other runtimes do not.
const partKey = ({ filename, contentType, content }: FormPart): string =>
  JSON.stringify([filename, contentType?.replace(/;charset=utf-8$/, ''), bytesKey(content)])

function fullKey(body: ParsedBody): string {
  switch (body.kind) {
    case 'json':
      return canonicalJson(body.value)
    case 'form':
      return formatQuery(sortedByKey(body.fields))
    case 'multipart':
      return JSON.stringify(sortedByKey(body.parts.map((part) => [part.name, partKey(part)] as const)))
    case 'bytes':
      return bytesKey(body.bytes)
  }
}

/** Two bodies have the same key if they differ only in spelling, such as the order of their fields. */
export function bodyKey(body: ParsedBody): string {
  const key = fullKey(body)
  return `${body.kind}:${key.length > LONGEST_KEY ? sha256(key) : key}`
}

function jsonWithout(value: JsonValue, names: string[], path: string): JsonValue {
  if (Array.isArray(value)) return value.map((item) => jsonWithout(item, names, path))
  if (!(value instanceof Map)) return value
  const kept = [...value].filter(([key]) => !names.includes(key) && !names.includes(path + key))
  return new Map(kept.map(([key, item]) => [key, jsonWithout(item, names, `${path}${key}.`)]))
}

export function withoutFields(body: ParsedBody, names: string[]): ParsedBody {
  const isCompared = (key: string): boolean => {
    const steps = key.split(/[[\]]+/).filter((step) => step !== '')
    return !names.some((name) => name === key || steps.includes(name) || name === steps.join('.'))
  }
  switch (body.kind) {
    case 'json':
      return { kind: 'json', value: jsonWithout(body.value, names, '') }
    case 'form':
      return { kind: 'form', fields: body.fields.filter(([key]) => isCompared(key)) }
    case 'multipart':
      return { kind: 'multipart', parts: body.parts.filter(({ name }) => isCompared(name)) }
    case 'bytes':
      return body
  }
}
