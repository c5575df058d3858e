// The fixtures of nock.back.
import { isText } from '../../http/bytes.ts'
import { HttpHeaders } from '../../http/headers.ts'
import { isList } from '../../support/values.ts'
import { readHeaderMap, readMethod, readStatus } from '../fields.ts'
import { dig, markIfDecompressed, someEntry, withoutDefaultPort } from './foreign.ts'
import type { Format } from '../format.ts'
import { writeJson } from '../syntax/json-syntax.ts'
import type { Field } from '../tree.ts'

const isHex = (value: unknown): value is string =>
  typeof value === 'string' && /^[\da-f]*$/.test(value) && value.length % 2 === 0

function readHeaders(entry: Field): HttpHeaders {
  const raw = entry.get('rawHeaders')
  if (!raw.isList) return readHeaderMap(raw.present ? raw : entry.get('headers'))
  const items = raw.items()
  return new HttpHeaders(
    items.flatMap((value, index) =>
      index % 2 === 0 ? [] : value.oneOrMany().map((each) => [items[index - 1]!.text(), each.byteString()] as const),
    ),
  )
}

/** nock parses a body that is JSON, so its white space is gone. Bytes are hex, and a compressed body is a list of hex. */
function readBody(field: Field, headers: HttpHeaders, isBinary: boolean): Buffer {
  const { value } = field
  if (isList(value) && headers.has('content-encoding') && value.every(isHex)) return Buffer.from(value.join(''), 'hex')
  if (isBinary && isHex(value)) return Buffer.from(value, 'hex')
  return typeof value === 'string' || value === undefined ? field.bytes() : Buffer.from(writeJson(value))
}

/** Guesses a request's Content-Type from its body, because nock leaves the request's headers out. */
function typeOf({ isMap, isList: isJsonList, value }: Field): string | undefined {
  if (isMap || isJsonList) return 'application/json'
  const isForm = typeof value === 'string' && /^[\w%+.*~[\]-]+=[\w%+.*~,:$@/-]*(?:&[^\s&=]+=[^\s&]*)*$/.test(value)
  return isForm ? 'application/x-www-form-urlencoded' : undefined
}

export const nockFormat: Format = {
  name: 'nock',
  recognises: (tree) =>
    someEntry(tree, (entry) => dig(entry, 'scope') !== undefined && dig(entry, 'path') !== undefined),
  list: (root) => root,

  read(entry) {
    const [requestHeaders, headers] = [readHeaderMap(entry.get('reqheaders')), readHeaders(entry)]
    const body = entry.get('body')
    const type = typeOf(body)
    if (type && !requestHeaders.has('content-type')) requestHeaders.append('content-type', type)
    // Nothing marks a request body as binary. nock takes a body for binary if it is hex that does not decode to text.
    const isBinary =
      isHex(body.value) &&
      !isText(Buffer.from(body.value, 'hex')) &&
      !/^text|json|form-urlencoded/.test(requestHeaders.get('content-type') ?? '')
    return {
      request: {
        method: entry.get('method').present ? readMethod(entry.get('method')) : 'GET',
        uri: withoutDefaultPort(entry.get('scope').text()) + entry.get('path').text(),
        headers: requestHeaders,
        body: readBody(body, requestHeaders, isBinary),
      },
      response: markIfDecompressed({
        status: entry.get('status').present ? readStatus(entry.get('status')) : 200,
        statusText: '',
        headers,
        body: readBody(entry.get('response'), headers, entry.get('responseIsBinary').flag()),
      }),
    }
  },
}
