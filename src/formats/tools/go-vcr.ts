// Go's go-vcr, versions 1 and 2 of its format.
import { fromByteString } from '../../http/bytes.ts'
import type { HttpRequest, HttpResponse, Interaction } from '../../http/messages.ts'
import { addTo, isPlainObject, type PlainObject } from '../../support/values.ts'
import { compact, readHeaderMap, readMethod, readStatus, textOrBinary, writeHeaderMap } from '../fields.ts'
import { asStored, dig, formOf, httpVersionIn, isPlainExchange, queryOf, settleCoding } from './foreign.ts'
import type { Format } from '../format.ts'
import type { Field } from '../tree.ts'

const NEWEST_VERSION = 2

function readResponse(field: Field): HttpResponse {
  const response: HttpResponse = {
    status: readStatus(field.get('code')),
    statusText: field
      .get('status')
      .byteString()
      .replace(/^\d{3} ?/, ''),
    headers: readHeaderMap(field.get('headers')),
    body: field.get('body').bytes(),
    ...httpVersionIn(field.get('proto')),
  }
  // Go takes this header out of the map.
  for (const coding of field.get('transfer_encoding').items())
    response.headers.append('Transfer-Encoding', coding.text())
  const trailers = readHeaderMap(field.get('trailer'))
  return settleCoding(trailers.size > 0 ? { ...response, trailers } : response)
}

function readLatency(field: Field): Pick<Interaction, 'latency'> {
  const [, amount, unit] = /^([\d.]+)(ms|s)$/.exec(field.text('')) ?? []
  const latency = Math.round(Number(amount) * (unit === 's' ? 1000 : 1))
  return latency > 0 ? { latency } : {}
}

/** go-vcr's `form` repeats the fields of the body and the query. It is made anew, so that redaction reaches it too. */
function formLike(request: HttpRequest, like: unknown): PlainObject | undefined {
  const fields = new Map<string, string[]>()
  for (const [key, value] of [...formOf(request), ...queryOf(request)]) {
    if (like === undefined || dig(like, key) !== undefined) addTo(fields, key, value)
  }
  return fields.size > 0 ? Object.fromEntries(fields) : undefined
}

export const goVcrFormat: Format = {
  name: 'go-vcr',
  recognises: (tree) =>
    isPlainObject(tree) &&
    'interactions' in tree &&
    (dig(tree, 'interactions', 0, 'request', 'url') !== undefined || tree['version'] === NEWEST_VERSION),

  list(root) {
    const version = root.get('version')
    if (version.number(1) > NEWEST_VERSION)
      throw version.problem(`is newer than ${NEWEST_VERSION}, the last of go-vcr's that this release reads`)
    return root.get('interactions')
  },

  read(entry) {
    const [request, response] = [entry.get('request').required(), entry.get('response').required()]
    return {
      request: {
        method: readMethod(request.get('method')),
        uri: request.get('url').text().trim(),
        headers: readHeaderMap(request.get('headers')),
        body: request.get('body').bytes(),
      },
      response: readResponse(response),
      ...readLatency(response.get('duration')),
    }
  },

  writer: {
    holds: isPlainExchange,

    write({ request, response, latency = 0 }, like) {
      const { headers, body } = asStored(response!, like && (dig(like, 'response', 'body') ?? ''))
      const transferEncoding = headers.getAll('transfer-encoding')
      headers.delete('transfer-encoding')
      // Only version 2 has a length beside the header, and -1 where it was not known.
      const lengthOf = (side: string, length: number): number | undefined =>
        Number(dig(like, side, 'content_length')) > 0 ? length : undefined
      return {
        request: compact({
          content_length: lengthOf('request', request.body.length),
          body: textOrBinary(request.body),
          form: formLike(request, like && (dig(like, 'request', 'form') ?? {})),
          headers: writeHeaderMap(request.headers),
          url: request.uri,
          method: request.method,
        }),
        response: compact({
          transfer_encoding: transferEncoding.length > 0 && transferEncoding,
          trailer: response!.trailers && writeHeaderMap(response!.trailers),
          content_length: lengthOf('response', typeof body === 'string' ? Buffer.byteLength(body) : body.bytes.length),
          body,
          headers: writeHeaderMap(headers),
          status: `${response!.status} ${fromByteString(response!.statusText)}`.trim(),
          code: response!.status,
          duration: `${latency}ms`,
        }),
      }
    },

    assemble(previous, entries) {
      const hasIds = previous['version'] === NEWEST_VERSION
      return {
        ...previous,
        interactions: hasIds ? entries.map((entry, id) => Object.assign({ id }, entry, { id })) : entries,
      }
    },
  },
}
