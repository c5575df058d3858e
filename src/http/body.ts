// Reads a body as JSON, a form, multipart or bytes.
import { isAscii, isUtf8 } from 'node:buffer'
import { once, recentResults } from '../support/lazy.ts'
import { byteStringOf, LARGE_BODY } from './bytes.ts'
import { contentOf, type WithBody } from './codings.ts'
import { HttpHeaders, mediaType } from './headers.ts'
import { parseJson, type JsonValue } from './json.ts'
import { BOUNDARY_PARAMETER, multipartParts, type Part } from './multipart.ts'
import { JsonSource } from './text/json-source.ts'
import { parseQuery, type QueryPair } from './url.ts'

export type FormPart = Omit<Part, 'start' | 'end'> & { content: Buffer }

/** A body, read the way its Content-Type asks. `value` and `fields` are costly, and are parsed at their first use. */
export type ParsedBody =
  | { kind: 'json'; json: JsonSource; readonly value: JsonValue }
  | { kind: 'form'; readonly fields: QueryPair[]; byteString?: string }
  | { kind: 'multipart'; parts: FormPart[] }
  | { kind: 'bytes'; bytes: Buffer }

const isJsonType = (type: string): boolean => /[/+]json$|\/x-amz-json-[\d.]+$/.test(type)

export const isFormType = (type: string): boolean => type === 'application/x-www-form-urlencoded'

export const jsonIn = (bytes: Buffer): JsonValue | undefined =>
  isUtf8(bytes) ? parseJson(bytes.toString()) : undefined

export function jsonBody(json: JsonSource): ParsedBody {
  const value = once(() => parseJson(json.source)!)
  return {
    kind: 'json',
    json,
    get value() {
      return value()
    },
  }
}

function formBody(byteString: string): ParsedBody {
  const fields = once(() => parseQuery(byteString))
  return {
    kind: 'form',
    byteString,
    get fields() {
      return fields()
    },
  }
}

const recentBodies = recentResults<{ kind: string; byteString: string; body: ParsedBody | undefined }>()

/** Returns undefined for bytes that are not JSON. Large bodies with the same content give the same object. */
export function bodyAs(kind: 'json' | 'form', bytes: Buffer): ParsedBody | undefined {
  const parse = (): ParsedBody | undefined => {
    if (kind === 'form') return formBody(byteStringOf(bytes))
    const json = isUtf8(bytes) ? JsonSource.of(isAscii(bytes) ? byteStringOf(bytes) : bytes.toString()) : undefined
    return json && jsonBody(json)
  }
  if (bytes.length < LARGE_BODY) return parse()
  const byteString = byteStringOf(bytes)
  return recentBodies(
    (known) => known.kind === kind && known.byteString === byteString,
    () => ({ kind, byteString, body: parse() }),
  ).body
}

export function parseBody(message: WithBody): ParsedBody {
  const bytes = contentOf(message)
  const type = bytes.length > 0 ? mediaType(message.headers) : ''
  const body = isFormType(type) ? bodyAs('form', bytes) : isJsonType(type) ? bodyAs('json', bytes) : undefined
  if (body) return body

  const parts = type.startsWith('multipart/') ? partsIn(message.headers, bytes) : undefined
  return parts ? { kind: 'multipart', parts } : { kind: 'bytes', bytes }
}

const DEEPEST_NESTING = 8
const LONGEST_HEAD = 2 ** 16
const HEAD = /^[^]*?\n(?=\r?\n)/

/** Returns a nested multipart as a part without its content, followed by its own parts. No boundary is left in them. */
function unnested(part: FormPart, position: number, depth: number): FormPart[] {
  const { name, contentType = '', content } = part
  // A part of a batch is a whole request, whose own body may be multipart.
  const isRequest = /^application\/http\b/i.test(contentType)
  const head = isRequest ? (HEAD.exec(content.toString('latin1', 0, LONGEST_HEAD))?.[0] ?? '') : ''
  const type = isRequest ? (/^content-type:(.*)/im.exec(head)?.[1] ?? '') : contentType
  const isNested = depth < DEEPEST_NESTING && /^\s*multipart\//i.test(type)
  const inner = isNested && partsIn(new HttpHeaders([['content-type', type]]), content.subarray(head.length), depth + 1)
  if (!inner) return [part]
  const ownHead = head.replace(BOUNDARY_PARAMETER, '').replace(/^content-length:.*\r?\n/im, '')
  const outer = {
    ...part,
    contentType: contentType.replace(BOUNDARY_PARAMETER, ''),
    content: Buffer.from(ownHead, 'latin1'),
  }
  return [outer, ...inner.map((each) => ({ ...each, name: `${name || position + 1}[${each.name}]` }))]
}

function partsIn(headers: HttpHeaders, bytes: Buffer, depth = 0): FormPart[] | undefined {
  return multipartParts(headers, byteStringOf(bytes))?.flatMap(({ start, end, ...part }, position) =>
    unnested({ ...part, content: bytes.subarray(start, end) }, position, depth),
  )
}
