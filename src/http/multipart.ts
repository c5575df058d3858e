import { fromByteString } from './bytes.ts'
import type { HttpHeaders } from './headers.ts'

export interface Part {
  name: string
  filename: string | undefined
  contentType: string | undefined
  /** Where the content lies in the body. Secrets are replaced in place, which no parser library allows. */
  start: number
  end: number
}

export const BOUNDARY_PARAMETER = /;\s*boundary=(?:"([^"]+)"|([^\s;]+))/i

/** Finds the parts of a body, which is given as a byte string. Returns undefined if the body is not multipart. */
export function multipartParts(headers: HttpHeaders, body: string): Part[] | undefined {
  const contentType = headers.get('content-type') ?? ''
  const boundary = /^\s*multipart\//i.test(contentType) ? parameter(contentType, BOUNDARY_PARAMETER) : undefined
  if (!boundary) return undefined
  const delimiter = `--${boundary}`
  let position = body.indexOf(delimiter)
  if (position === -1) return undefined

  const parts: Part[] = []
  position += delimiter.length
  // Some clients of batch APIs end their lines with a bare line feed.
  const newline = body[position] === '\n' ? '\n' : '\r\n'
  while (position < body.length && !body.startsWith('--', position)) {
    const endOfHead = body.indexOf(newline + newline, position)
    if (endOfHead === -1) return undefined
    const head = fromByteString(body.slice(position, endOfHead)).replace(/\r?\n[ \t]+/g, ' ')
    const next = body.indexOf(newline + delimiter, endOfHead + newline.length)
    const end = next === -1 ? body.length : next
    parts.push({
      name: parameter(head, /;\s*name=(?:"([^"]*)"|([^\s;]+))/i) ?? '',
      filename: parameter(head, /;\s*filename=(?:"([^"]*)"|([^\s;]+))/i),
      contentType: /^content-type:[ \t]*(.*)$/im.exec(head)?.[1],
      start: Math.min(endOfHead + 2 * newline.length, end),
      end,
    })
    position = end + newline.length + delimiter.length
  }
  return parts
}

function parameter(head: string, pattern: RegExp): string | undefined {
  const found = pattern.exec(head)
  return found ? (found[1] ?? found[2]) : undefined
}
