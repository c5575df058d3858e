// Keys by which request bodies are compared.
import { jsonBody, type FormPart, type ParsedBody } from '../http/body.ts'
import { JsonSource } from '../http/text/json-source.ts'
import { formatQuery, sortedByKey } from '../http/url.ts'
import { sha256 } from '../support/lazy.ts'
import { bodyDifferences } from './differences.ts'

// V8 hashes long strings by their length alone, which would turn a look-up into a search.
const LONGEST_KEY = 8000

const bytesKey = (bytes: Buffer): string => (bytes.length > LONGEST_KEY ? sha256(bytes) : bytes.toString('latin1'))

// Bun adds the charset to the type of a text file, and the other runtimes do not.
const partKey = ({ filename, contentType, content }: FormPart): string =>
  JSON.stringify([filename, contentType?.replace(/;charset=utf-8$/, ''), bytesKey(content)])

function fullKey(body: ParsedBody): string {
  switch (body.kind) {
    case 'json':
      return body.json.print({ canonical: true })
    case 'form':
      return formatQuery(sortedByKey(body.fields))
    case 'multipart':
      return JSON.stringify(sortedByKey(body.parts.map((part) => [part.name, partKey(part)] as const)))
    case 'bytes':
      return bytesKey(body.bytes)
  }
}

/** Remembers the result for each parsed body. A large body is the same object each time that it is parsed. */
export function perBody<T>(make: (body: ParsedBody) => T): (body: ParsedBody) => T {
  const results = new WeakMap<ParsedBody, T>()
  return (body) => results.get(body) ?? results.set(body, make(body)).get(body)!
}

/** Two bodies have the same key if they differ only in spelling, such as the order of their fields. */
export const bodyKey = perBody((body) => {
  const key = fullKey(body)
  return `${body.kind}:${key.length > LONGEST_KEY ? sha256(key) : key}`
})

/** Says whether the keys are equal. Where it can, it stops at the first difference and makes no key. */
export function haveSameKey(a: ParsedBody, b: ParsedBody): boolean {
  if (a.kind !== b.kind) return false
  if (a.kind === 'bytes' && b.kind === 'bytes') return a.bytes.equals(b.bytes)
  return a.kind === 'multipart' ? bodyKey(a) === bodyKey(b) : bodyDifferences(a, b, 1).length === 0
}

export function withoutFields(body: ParsedBody, names: string[]): ParsedBody {
  const isCompared = (key: string): boolean => {
    const steps = key.split(/[[\]]+/).filter((step) => step !== '')
    return !names.some((name) => name === key || steps.includes(name) || name === steps.join('.'))
  }
  switch (body.kind) {
    case 'json':
      return jsonBody(new JsonSource(body.json.print({ without: names })))
    case 'form':
      return { kind: 'form', fields: body.fields.filter(([key]) => isCompared(key)) }
    case 'multipart':
      return { kind: 'multipart', parts: body.parts.filter(({ name }) => isCompared(name)) }
    case 'bytes':
      return body
  }
}
