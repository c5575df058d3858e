// Reads a body as JSON, a form, multipart or bytes.
import { isUtf8 } from 'node:buffer'
import { contentOf, type WithBody } from './codings.ts'
import { mediaType } from './headers.ts'
import { parseJson, type JsonValue } from './json.ts'
import { multipartParts, type Part } from './multipart.ts'
import { parseQuery, type QueryPair } from './url.ts'

export type FormPart = Omit<Part, 'start' | 'end'> & { content: Buffer }

/** A body, read the way its Content-Type asks. */
export type ParsedBody =
  | { kind: 'json'; value: JsonValue }
  | { kind: 'form'; fields: QueryPair[] }
  | { kind: 'multipart'; parts: FormPart[] }
  | { kind: 'bytes'; bytes: Buffer }

const isJsonType = (type: string): boolean => /[/+]json$|\/x-amz-json-[\d.]+$/.test(type)

export const isFormType = (type: string): boolean => type === 'application/x-www-form-urlencoded'

export const jsonIn = (bytes: Buffer): JsonValue | undefined =>
  isUtf8(bytes) ? parseJson(bytes.toString()) : undefined

export function parseBody(message: WithBody): ParsedBody {
  const bytes = contentOf(message)
  const type = bytes.length > 0 ? mediaType(message.headers) : ''
  if (isFormType(type)) return { kind: 'form', fields: parseQuery(bytes.toString('latin1')) }

  const value = isJsonType(type) ? jsonIn(bytes) : undefined
  if (value !== undefined) return { kind: 'json', value }

  const parts = type.startsWith('multipart/') ? multipartParts(message.headers, bytes.toString('latin1')) : undefined
  if (!parts) return { kind: 'bytes', bytes }
  return {
    kind: 'multipart',
    parts: parts.map(({ start, end, ...part }) => ({ ...part, content: bytes.subarray(start, end) })),
  }
}
