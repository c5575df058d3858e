// Reads the entries of a HAR, as browsers, proxies and Polly.JS write them.
import { NO_BYTES, percentDecode } from '../../http/bytes.ts'
import { HttpHeaders, type HeaderPair } from '../../http/headers.ts'
import { declaredLength, hasBody, type HttpRequest, type HttpResponse, type Interaction } from '../../http/messages.ts'
import { readDate, readMethod, readStatus } from '../fields.ts'
import { httpVersionIn, markIfDecompressed } from './foreign.ts'
import { writeJson } from '../syntax/json-syntax.ts'
import { BodyFile, Field } from '../tree.ts'

/** Some tools store JSON as parsed data. This turns such a value back into text. */
const asText = (value: Field): Field => (value.isMap || value.isList ? new Field(writeJson(value.value)) : value)

/** Polly writes a list for a repeated header, and Chrome's protocol joins the values with line breaks. */
export const valuesOf = (value: Field): string[] =>
  value.oneOrMany().flatMap((each) => asText(each).byteString().split(/\r?\n/))

function readHeader(header: Field): HeaderPair[] {
  const name = header.get('name').text('')
  return name === '' || name.startsWith(':') ? [] : valuesOf(header.get('value')).map((value) => [name, value])
}

function readHeaders(message: Field, cookieHeader: 'Cookie' | 'Set-Cookie'): HttpHeaders {
  const listed = (key: string): Field[] => message.get(key).items()
  const headers = new HttpHeaders(listed('headers').flatMap(readHeader))
  if (headers.has(cookieHeader)) return headers
  // Some exports have the cookies only in their own list.
  const cookies = listed('cookies').map((each) => `${each.get('name').byteString()}=${each.get('value').byteString()}`)
  for (const line of cookieHeader === 'Cookie' && cookies.length > 0 ? [cookies.join('; ')] : cookies)
    headers.append(cookieHeader, line)
  return headers
}

/** Returns undefined if the message names no file, or the file is missing. */
function bodyFileOf(content: Field): Buffer | undefined {
  const field = content.get('_file')
  const file = field.value instanceof BodyFile ? field.value : undefined
  if (file?.refusal) throw field.problem(file.refusal)
  return file?.bytes
}

const lacksItsFile = (content: Field): boolean =>
  content.get('_file').present && !bodyFileOf(content) && content.get('text').text('') === ''

const paramsOf = (params: Field): [name: Field, value: Field][] =>
  params.isMap
    ? params.entries().map(([name, value]) => [new Field(name), value])
    : params.items().map((param) => [param.get('name'), param.get('value')])

function readPostData(postData: Field): Buffer {
  const file = bodyFileOf(postData)
  if (file) return file
  const text = asText(postData.get('text'))
  if (text.text('') !== '')
    return (postData.get('encoding').value ?? postData.get('_encoding').value) === 'base64'
      ? text.base64()
      : text.bytes()
  // Browsers differ in whether the parameters are still encoded.
  const spelled = (part: Field): string =>
    percentDecode(part.text('')) === part.text('') ? encodeURIComponent(part.bytes().toString()) : part.text('')
  const params = paramsOf(postData.get('params'))
  const isData = params.some(([, value]) => value.isMap || value.isList)
  if (isData && /json/i.test(postData.get('mimeType').text('')))
    return Buffer.from(writeJson(Object.fromEntries(params.map(([name, { value }]) => [name.text(''), value]))))
  const fields = params.flatMap(([name, value]) =>
    value.oneOrMany().map((each) => `${spelled(name)}=${spelled(asText(each))}`),
  )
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

type Spelling = 'utf8' | 'hex' | 'base64'

/** Reads a response's body, and how the file spells it. Polly keeps a compressed body as a JSON list of its chunks. */
export function readContent(
  content: Field,
  headers: HttpHeaders,
): { body: Buffer; spelling: Spelling; isChunked?: boolean } {
  const file = bodyFileOf(content)
  if (file) return { body: file, spelling: 'utf8' }
  const text = asText(content.get('text'))
  const isBase64 = content.get('encoding').text('').toLowerCase() === 'base64'
  const isHex = !isBase64 && (content.get('_isBinary').flag() || content.get('encoding').value === 'hex')
  if (headers.has('content-encoding') && /^\["[\w+/=",]*"\]$/.test(text.text(''))) {
    const spelling = isBase64 ? 'base64' : 'hex'
    const chunks = text.text().slice(2, -2).split('","')
    const body = Buffer.concat(chunks.map((chunk) => Buffer.from(chunk, spelling)))
    // The content itself may be a JSON list of such strings.
    const isCompressed =
      !markIfDecompressed({ status: 200, statusText: '', headers, body }).decompressed &&
      /^(?:(?:x-)?gzip|deflate|br|zstd)/i.test(headers.get('content-encoding')!)
    if (isBase64 || isCompressed) return { body, spelling, isChunked: true }
  }
  if (isBase64) return { body: text.value === '[]' ? NO_BYTES : text.base64(), spelling: 'base64' }
  return isHex ? { body: Buffer.from(text.text(''), 'hex'), spelling: 'hex' } : { body: text.bytes(), spelling: 'utf8' }
}

function readResponse(field: Field, status: number): HttpResponse {
  const headers = readHeaders(field, 'Set-Cookie')
  const { body } = readContent(field.get('content'), headers)
  return markIfDecompressed({
    status,
    statusText: field.get('statusText').byteString(),
    headers,
    body,
    ...httpVersionIn(field.get('httpVersion')),
  })
}

/** Whether the entry is a failed or blocked request, a WebSocket, or has a URL such as data: or chrome-extension:. */
export function isInertHarEntry(entry: Field): boolean {
  const url = entry.get('request').required().get('url').text()
  return !/^(?:https?:\/\/|<|__REDACTED_)/i.test(url.trim()) || entry.get('response').get('status').number(0) < 200
}

/** Browsers leave out a body that is large or came from the cache, and every body in an export without content. */
function lacksBody(field: Field, method: string, { status, headers, body }: HttpResponse): boolean {
  const content = field.get('content')
  if (body.length > 0 || !hasBody(method, status) || (status >= 300 && status < 400)) return false
  if (content.get('_file').present) return lacksItsFile(content)
  const [size, declared] = [Number(content.get('size').value ?? -1), declaredLength(headers)]
  if (size > 0) return true
  if (size === 0 || content.get('text').present) return Number(declared) > 0 && !headers.has('content-encoding')
  return declared !== 0 && field.get('bodySize').value !== 0
}

export function readHarEntry(entry: Field): Interaction {
  const field = entry.get('response')
  const request = readRequest(entry.get('request').required())
  const status = isInertHarEntry(entry) ? field.get('status').number(0) : readStatus(field.get('status'))
  const response = readResponse(field, status)
  const interaction: Interaction = { request, response }
  if (lacksBody(field, request.method, response)) interaction.missingBody = 'response'
  else if (request.body.length === 0 && lacksItsFile(entry.get('request').get('postData')))
    interaction.missingBody = 'request'
  const recordedAt = readDate(entry.get('startedDateTime'))
  const wait = entry.get('timings').isList ? undefined : entry.get('timings').get('wait').value
  if (typeof wait === 'number' && wait >= 1) interaction.latency = Math.round(wait)
  if (recordedAt) interaction.recordedAt = recordedAt
  return interaction
}
