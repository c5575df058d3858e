// HAR, as browsers, proxies and Polly.JS write it.
import { NO_BYTES, percentDecode } from '../../http/bytes.ts'
import { HttpHeaders, type HeaderPair } from '../../http/headers.ts'
import type { HttpRequest, HttpResponse, Interaction } from '../../http/messages.ts'
import { isList } from '../../support/values.ts'
import { readDate, readMethod, readStatus } from '../fields.ts'
import { httpVersionIn, settleCoding } from './foreign.ts'
import type { Field } from '../tree.ts'

/** Polly writes a list for a repeated header, and Chrome's protocol joins the values with line breaks. */
export const valuesOf = (value: Field): string[] =>
  value.oneOrMany().flatMap((each) => each.byteString().split(/\r?\n/))

function readHeaders(message: Field, cookieHeader: 'Cookie' | 'Set-Cookie'): HttpHeaders {
  const headers = new HttpHeaders(
    message
      .get('headers')
      .items()
      .flatMap((header): HeaderPair[] => {
        const name = header.get('name').text('')
        return name === '' || name.startsWith(':') ? [] : valuesOf(header.get('value')).map((value) => [name, value])
      }),
  )
  if (headers.has(cookieHeader)) return headers
  // Some exports have the cookies only in their own list.
  const cookies = message
    .get('cookies')
    .items()
    .map((cookie) => `${cookie.get('name').byteString()}=${cookie.get('value').byteString()}`)
  for (const line of cookieHeader === 'Cookie' && cookies.length > 0 ? [cookies.join('; ')] : cookies)
    headers.append(cookieHeader, line)
  return headers
}

function readPostData(postData: Field): Buffer {
  const text = postData.get('text')
  if (text.text('') !== '')
    return (postData.get('encoding').value ?? postData.get('_encoding').value) === 'base64'
      ? text.base64()
      : text.bytes()
  // Browsers differ in whether the parameters are still encoded.
  const spelled = (part: Field): string =>
    percentDecode(part.text('')) === part.text('') ? encodeURIComponent(part.bytes().toString()) : part.text('')
  const fields = postData
    .get('params')
    .items()
    .map((param) => `${spelled(param.get('name'))}=${spelled(param.get('value'))}`)
  return fields.length > 0 ? Buffer.from(fields.join('&')) : NO_BYTES
}

function readRequest(field: Field): HttpRequest {
  return {
    method: readMethod(field.get('method')),
    uri: field.get('url').text().trim(),
    headers: readHeaders(field, 'Cookie'),
    body: readPostData(field.get('postData')),
  }
}

export type Spelling = 'utf8' | 'hex' | 'base64'

/** Polly keeps a compressed body as a JSON list of its chunks. */
export function contentOf(
  content: Field,
  headers: HttpHeaders,
): { body: Buffer; spelling: Spelling; isChunked: boolean } {
  const text = content.get('text')
  const isBase64 = content.get('encoding').text('').toLowerCase() === 'base64'
  const spelling = isBase64
    ? 'base64'
    : content.get('_isBinary').flag() || content.get('encoding').value === 'hex'
      ? 'hex'
      : 'utf8'
  if (headers.has('content-encoding') && /^\["[\w+/=",]*"\]$/.test(text.text(''))) {
    const chunkSpelling = isBase64 ? 'base64' : 'hex'
    const body = Buffer.concat(
      text
        .text()
        .slice(2, -2)
        .split('","')
        .map((chunk) => Buffer.from(chunk, chunkSpelling)),
    )
    // The content itself may be a JSON list of such strings.
    const isCompressed =
      !settleCoding({ status: 200, statusText: '', headers, body }).decompressed &&
      /^(?:(?:x-)?gzip|deflate|br|zstd)/i.test(headers.get('content-encoding')!)
    if (isBase64 || isCompressed) return { body, spelling: chunkSpelling, isChunked: true }
  }
  const isEmptyList = isBase64 && text.value === '[]'
  const body = isEmptyList
    ? NO_BYTES
    : spelling === 'base64'
      ? text.base64()
      : spelling === 'hex'
        ? Buffer.from(text.text(''), 'hex')
        : text.bytes()
  return { body, spelling, isChunked: false }
}

function readResponse(field: Field, status: number): HttpResponse {
  const headers = readHeaders(field, 'Set-Cookie')
  const { body } = contentOf(field.get('content'), headers)
  return settleCoding({
    status,
    statusText: field.get('statusText').byteString(),
    headers,
    body,
    ...httpVersionIn(field.get('httpVersion')),
  })
}

/** A request that failed or was blocked, a WebSocket, or a URL such as data: or chrome-extension:. */
export function isInertHarEntry(entry: Field): boolean {
  const url = entry.get('request').required().get('url').text()
  return !/^(?:https?:\/\/|<|__REDACTED_)/i.test(url.trim()) || entry.get('response').get('status').number(0) < 200
}

export function readHarEntry(entry: Field): Interaction {
  const response = entry.get('response')
  const interaction: Interaction = {
    request: readRequest(entry.get('request').required()),
    response: readResponse(
      response,
      isInertHarEntry(entry) ? response.get('status').number(0) : readStatus(response.get('status')),
    ),
  }
  const recordedAt = readDate(entry.get('startedDateTime'))
  const wait: unknown = isList(entry.get('timings').value) ? undefined : entry.get('timings').get('wait').value
  return {
    ...interaction,
    ...(typeof wait === 'number' && wait >= 1 && { latency: Math.round(wait) }),
    ...(recordedAt && { recordedAt }),
  }
}
