// Reads the output of `curl -is`. That output has no request, so the caller gives the method and URL.
import { URL } from 'node:url'
import { NO_BYTES } from '../../http/bytes.ts'
import { HttpHeaders, parseHttpDate } from '../../http/headers.ts'
import type { HttpResponse, Interaction } from '../../http/messages.ts'
import { parseRawResponse } from '../../http/raw-response.ts'

/** Returns an interaction for each followed redirect and for the response, or undefined if the dump is damaged. */
export function readCurlDump(bytes: Buffer, first: { method: string; uri: string }): Interaction[] | undefined {
  const parsed = parseRawResponse(bytes)
  if (!parsed) return undefined
  const hops = parsed.earlier
    .filter(({ status }) => status >= 300)
    .map((head): HttpResponse => ({ ...head, body: NO_BYTES }))
  let { method, uri } = first
  return [...hops, parsed.response].map((response) => {
    const request = { method, uri, headers: new HttpHeaders(), body: NO_BYTES }
    const location = response.headers.get('location')
    if (location !== undefined && URL.canParse(location, uri)) uri = new URL(location, uri).href
    if (response.status <= 303 && method === 'POST') method = 'GET'
    const recordedAt = new Date(parseHttpDate(response.headers.get('date') ?? ''))
    return { request, response, ...(!Number.isNaN(recordedAt.getTime()) && { recordedAt }) }
  })
}
