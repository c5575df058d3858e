// Parses a response as `curl -is` prints it.
import { canEncode, decode } from './codings.ts'
import { HttpHeaders } from './headers.ts'
import type { HttpResponse, ResponseHead } from './messages.ts'

const STATUS_LINE = /^HTTP\/(\d(?:\.\d)?) ([1-9]\d\d)(?: (.*))?$/

export const isRawResponse = (bytes: Buffer): boolean =>
  /^(?:\xef\xbb\xbf)?\s*HTTP\/\d(?:\.\d)? \d{3}\b/.test(bytes.toString('latin1', 0, 100))

function readHead(text: string): ResponseHead | undefined {
  const [first = '', ...lines] = text.replace(/\r?\n[ \t]+/g, ' ').split(/\r?\n/)
  const [, version, status, statusText = ''] = STATUS_LINE.exec(first.trimEnd()) ?? []
  const fields = lines.filter((line) => line !== '').map((line) => /^([^:\s]+):(.*)$/.exec(line))
  if (!version || fields.includes(null)) return undefined
  const headers = new HttpHeaders(fields.map((field) => [field![1]!, field![2]!.trim()]))
  return {
    status: Number(status),
    statusText,
    headers,
    ...(version !== '1.1' && { httpVersion: version === '1.0' ? version : '2.0' }),
  }
}

/** `earlier` has the heads before the last: 1xx responses, redirects that curl followed, and a proxy's answer. */
export function parseRawResponse(bytes: Buffer): { earlier: ResponseHead[]; response: HttpResponse } | undefined {
  const text = bytes.toString('latin1')
  const heads: ResponseHead[] = []
  const blankLine = /\r?\n\r?\n/g
  let position = text.indexOf('HTTP/')
  for (let more = isRawResponse(bytes); more;) {
    blankLine.lastIndex = position
    const blank = blankLine.exec(text)
    const head = readHead(text.slice(position, blank?.index))
    if (!head) return undefined
    heads.push(head)
    position = blank ? blankLine.lastIndex : text.length
    const mayPrecede =
      head.status < 200 || head.headers.has('location') || /connection established/i.test(head.statusText)
    more = mayPrecede && isRawResponse(bytes.subarray(position))
  }
  const head = heads.pop()
  if (!head) return undefined
  const body = bytes.subarray(position)
  // With --compressed, curl decodes the body and prints the header all the same.
  const decompressed = body.length > 0 && canEncode(head.headers) && !decode(head.headers, body)
  return { earlier: heads, response: { ...head, body, ...(decompressed && { decompressed }) } }
}
