// Python's vcrpy.
import { fromByteString, isText, NO_BYTES, toByteString } from '../../http/bytes.ts'
import { HttpHeaders, type HeaderPair } from '../../http/headers.ts'
import type { HttpResponse, Interaction } from '../../http/messages.ts'
import { isList, isPlainObject, type PlainObject } from '../../support/values.ts'
import {
  compact,
  readHeaderMap,
  readMethod,
  readStatus,
  textOrBinary,
  writeByteString,
  writeHeaderMap,
} from '../fields.ts'
import {
  asStored,
  dig,
  httpVersionIn,
  isPlainExchange,
  markIfDecompressed,
  someEntry,
  withoutDefaultPort,
} from './foreign.ts'
import type { Format } from '../format.ts'
import { writeJson } from '../syntax/json-syntax.ts'
import { Binary, taggedLike, tags, type Field } from '../tree.ts'

/** Headers may be a list: of pairs from Tornado, and before vcrpy 1.0, of pairs in a set or of a response's lines. */
function readHeaders(field: Field): HttpHeaders {
  if (!field.isList) return readHeaderMap(field)
  const items = tags.get(field.value as object)?.endsWith('set') ? (field.items()[0]?.items() ?? []) : field.items()
  return new HttpHeaders(
    items.flatMap((pair): HeaderPair[] => {
      const line = pair.isList ? null : /^([^:]+):(.*)$/s.exec(pair.byteString())
      if (line) return [[line[1]!, line[2]!.trim().replace(/\r?\n\s+/g, ' ')]]
      const [name, values] = pair.items()
      if (!name || !values) throw pair.problem('must be a name and its values')
      return values.oneOrMany().map((value) => [name.text(), value.byteString()])
    }),
  )
}

const isPythonObject = (value: unknown): value is PlainObject =>
  isPlainObject(value) && tags.get(value)?.startsWith('!!python/object') === true

/** A request body is whatever object the Python code passed: text, bytes, a BytesIO, an iterator, chunks or a dict. */
function readRequestBody(field: Field): Buffer {
  if (field.isList) return Buffer.concat(field.items().map(readRequestBody))
  if (!field.isMap || field.get('base64_string').present) return field.bytes()
  if (isList(field.get('state').value)) return field.get('state').items()[0]?.bytes() ?? NO_BYTES
  if (isPythonObject(field.value)) return readRequestBody(field.get('args').required())
  return 'string' in field.map() ? field.get('string').bytes() : Buffer.from(writeJson(field.map()))
}

/** Puts `body` in the same kind of Python object as `like`, because vcrpy compares that object. */
function requestBodyLike(body: Buffer, like: unknown): unknown {
  const contentLike = (old: unknown): string | Binary => (old instanceof Binary ? new Binary(body) : textOrBinary(body))
  const chunksLike = (old: unknown): unknown => (isList(old) ? taggedLike(old, [chunksLike(old[0])]) : contentLike(old))
  if (isList(like)) return chunksLike(like)
  if (!isPythonObject(like)) return body.length > 0 ? contentLike(like) : null
  const { state, args } = like
  return isList(state)
    ? { ...like, state: state.with(0, contentLike(state[0])) }
    : { ...like, args: chunksLike(args), ...(state !== undefined && { state: 0 }) }
}

/** Matches the numbers that PyYAML and JSON spell in the same way. */
const PYTHON_NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+(?:e[+-]\d+)?)?$/

/** Some projects store JSON as data, with a serializer of their own. */
function parsedBodyOf(message: Field): Buffer | undefined {
  const parsed = message.get('parsed_body')
  return parsed.present ? Buffer.from(writeJson(parsed.value, 0, PYTHON_NUMBER)) : undefined
}

/** Before 1.0 the URI was stored in parts. */
function readUri(request: Field): string {
  if (request.get('uri').present || !request.get('host').present) return request.get('uri').text().trim()
  const origin = `${request.get('protocol').text()}://${request.get('host').text()}:${request.get('port').text('')}`
  const path = request.get('path').text('/')
  return /^https?:/.test(path) ? path : (origin.endsWith(':') ? origin.slice(0, -1) : withoutDefaultPort(origin)) + path
}

/** vcrpy's httpx adapter once wrote `content` and `status_code`. */
function readResponse(field: Field): HttpResponse {
  const [status, body] = [field.get('status'), field.get('body')]
  return markIfDecompressed({
    status: readStatus(status.isMap ? status.get('code') : status.present ? status : field.get('status_code')),
    statusText: status.isMap ? status.get('message').byteString() : '',
    headers: readHeaders(field.get('headers')),
    body: parsedBodyOf(field) ?? (body.isMap ? body.get('string') : body.present ? body : field.get('content')).bytes(),
    ...httpVersionIn(field.get('http_version')),
  })
}

function headersLike(headers: HttpHeaders, like: unknown): unknown {
  // vcrpy takes only text for a header, and reads the wire as Latin-1.
  const map = writeHeaderMap(Array.from(headers, ([name, value]) => [name, toByteString(fromByteString(value))]))
  if (isList(like)) return Object.entries(map)
  const isScalar = (name: string): boolean => dig(like, name) !== undefined && !isList(dig(like, name))
  return Object.fromEntries(Object.entries(map).map(([name, values]) => [name, isScalar(name) ? values[0] : values]))
}

function writeResponse(response: HttpResponse, like: unknown): PlainObject {
  const { status, statusText } = response
  const isHttpx = dig(like, 'status_code') !== undefined
  const stored = asStored(response, isHttpx ? dig(like, 'content') : dig(like, 'body', 'string'))
  const headers = headersLike(stored.headers, dig(like, 'headers'))
  return isHttpx
    ? { content: stored.body, headers, status_code: status }
    : { body: { string: stored.body }, headers, status: { code: status, message: writeByteString(statusText) } }
}

function readEntry(entry: Field): Interaction {
  const request = entry.get('request').required()
  return {
    request: {
      method: readMethod(request.get('method')),
      uri: readUri(request),
      headers: readHeaders(request.get('headers')),
      body: parsedBodyOf(request) ?? readRequestBody(request.get('body')),
    },
    response: readResponse(entry.get('response').required()),
  }
}

const hasParsedBody = (entry: unknown): boolean =>
  ['request', 'response'].some((side) => dig(entry, side, 'parsed_body') !== undefined)

/** This format is only read, because only the project's own serializer knows how to write it. */
export const parsedVcrpyFormat: Format = {
  name: 'vcrpy with parsed_body',
  recognises: (tree) => someEntry(dig(tree, 'interactions'), hasParsedBody),
  list: (root) => root.get('interactions'),
  read: readEntry,
}

export const earlyVcrpyFormat: Format = {
  name: 'vcrpy before 1.0',
  recognises: (tree) =>
    someEntry(
      dig(tree, 'interactions') ?? tree,
      (entry) =>
        dig(entry, 'request', 'protocol') !== undefined ||
        (isList(tree) && dig(entry, 'response', 'body', 'string') !== undefined),
    ),
  list: (root) => (root.isList ? root : root.get('interactions')),
  read: readEntry,
}

export const vcrpyFormat: Format = {
  name: 'vcrpy',
  recognises: (tree) =>
    isPlainObject(tree) &&
    'interactions' in tree &&
    (someEntry(tree['interactions'], (entry) => dig(entry, 'request', 'uri') !== undefined) ||
      (tree['version'] !== undefined && dig(tree, 'interactions', 0, 'request', 'path') === undefined)),
  list: (root) => root.get('interactions'),
  read: readEntry,

  writer: {
    // vcrpy's JSON has no way to write bytes.
    holds: (interaction, syntax) =>
      isPlainExchange(interaction) &&
      (syntax !== 'json' || [interaction.request, interaction.response!].every(({ body }) => isText(body))),

    write: ({ request, response }, like) =>
      compact({
        request: {
          body: requestBodyLike(request.body, dig(like, 'request', 'body')),
          headers: headersLike(request.headers, dig(like, 'request', 'headers')),
          method: request.method,
          uri: request.uri,
        },
        response: response && writeResponse(response, dig(like, 'response')),
      }),

    assemble: (previous, interactions) => ({ ...previous, interactions, version: previous['version'] ?? 1 }),
  },
}
