// Python's vcrpy.
import { fromByteString, isText, NO_BYTES, toByteString } from '../../http/bytes.ts'
import { HttpHeaders, type HeaderPair } from '../../http/headers.ts'
import type { HttpResponse } from '../../http/messages.ts'
import { isList, isPlainObject } from '../../support/values.ts'
import { readHeaderMap, readMethod, readStatus, textOrBinary, writeByteString, writeHeaderMap } from '../fields.ts'
import { asStored, dig, httpVersionIn, isPlainExchange, settleCoding } from './foreign.ts'
import type { Format } from '../format.ts'
import { writeJson } from '../syntax/json-syntax.ts'
import type { Field } from '../tree.ts'

/** vcrpy's Tornado adapter writes a list of pairs. */
function readHeaders(field: Field): HttpHeaders {
  if (!field.isList) return readHeaderMap(field)
  return new HttpHeaders(
    field.items().flatMap((pair): HeaderPair[] => {
      const [name, values] = pair.items()
      if (!name || !values) throw pair.problem('must be a name and its values')
      return values.oneOrMany().map((value) => [name.text(), value.byteString()])
    }),
  )
}

/** A request body is whatever object the Python code passed: text, bytes, a BytesIO, chunks or a dict. */
function readRequestBody(field: Field): Buffer {
  if (field.isList) return Buffer.concat(field.items().map(readRequestBody))
  if (!field.isMap || field.get('base64_string').present) return field.bytes()
  if (isList(field.get('state').value)) return field.get('state').items()[0]?.bytes() ?? NO_BYTES
  return 'string' in field.map() ? field.get('string').bytes() : Buffer.from(writeJson(field.map()))
}

function refuseParsedBody(message: Field): Field {
  const parsed = message.required().get('parsed_body')
  if (parsed.present)
    throw parsed.problem(
      "is the work of a project's own serializer, and the bytes of the body are gone. Record it again",
    )
  return message
}

/** vcrpy's httpx adapter once wrote `content` and `status_code`. */
function readResponse(field: Field): HttpResponse {
  const [status, body] = [field.get('status'), field.get('body')]
  return settleCoding({
    status: readStatus(status.isMap ? status.get('code') : status.present ? status : field.get('status_code')),
    statusText: status.isMap ? status.get('message').byteString() : '',
    headers: readHeaders(field.get('headers')),
    body: (body.isMap ? body.get('string') : body.present ? body : field.get('content')).bytes(),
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

export const vcrpyFormat: Format = {
  name: 'vcrpy',
  recognises: (tree) =>
    isPlainObject(tree) &&
    'interactions' in tree &&
    (dig(tree, 'interactions', 0, 'request', 'uri') !== undefined ||
      (tree['version'] !== undefined && dig(tree, 'interactions', 0, 'request', 'path') === undefined)),
  list: (root) => root.get('interactions'),

  read(entry) {
    const request = refuseParsedBody(entry.get('request'))
    return {
      request: {
        method: readMethod(request.get('method')),
        uri: request.get('uri').text().trim(),
        headers: readHeaders(request.get('headers')),
        body: readRequestBody(request.get('body')),
      },
      response: readResponse(refuseParsedBody(entry.get('response'))),
    }
  },

  writer: {
    // Its JSON has no way to write bytes.
    holds: (interaction, syntax) =>
      isPlainExchange(interaction) &&
      (syntax !== 'json' || [interaction.request, interaction.response!].every(({ body }) => isText(body))),

    write({ request, response }, like) {
      const isHttpx = dig(like, 'response', 'status_code') !== undefined
      const stored = asStored(
        response!,
        isHttpx ? dig(like, 'response', 'content') : dig(like, 'response', 'body', 'string'),
      )
      const headers = headersLike(stored.headers, dig(like, 'response', 'headers'))
      return {
        request: {
          body: request.body.length > 0 ? textOrBinary(request.body) : null,
          headers: headersLike(request.headers, dig(like, 'request', 'headers')),
          method: request.method,
          uri: request.uri,
        },
        response: isHttpx
          ? { content: stored.body, headers, status_code: response!.status }
          : {
              body: { string: stored.body },
              headers,
              status: { code: response!.status, message: writeByteString(response!.statusText) },
            },
      }
    },

    assemble: (previous, interactions) => ({ ...previous, interactions, version: previous['version'] ?? 1 }),
  },
}
