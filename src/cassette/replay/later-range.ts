// A media player asks for `bytes=N-`, with another N on each run. An answer that starts earlier has those bytes too.
import { HttpHeaders, parseContentRange } from '../../http/headers.ts'
import type { HttpRequest, Interaction } from '../../http/messages.ts'

/** The N of a request for `bytes=N-`. It is undefined for any other request. */
export function startOfOpenRange({ method, headers }: HttpRequest): number | undefined {
  const start = method === 'GET' ? /^bytes=(\d+)-$/.exec(headers.get('range') ?? '')?.[1] : undefined
  return start === undefined ? undefined : Number(start)
}

/** Cuts off what comes before byte `start`. The result is undefined if the answer does not have that byte. */
export function fromByte(interaction: Interaction, start: number): Interaction | undefined {
  const { request, response, unfinished } = interaction
  if (response?.status !== 206 || response.decompressed || startOfOpenRange(request) === undefined) return undefined
  const range = parseContentRange(response.headers.get('content-range') ?? '')
  if (!range) return undefined
  const { first, length, total } = range
  const skipped = start - first
  const isAsSent = unfinished ? response.body.length <= length : response.body.length === length
  if (!isAsSent || skipped < 0 || skipped >= response.body.length) return undefined
  const headers = new HttpHeaders(response.headers)
  headers.set('content-range', `bytes ${start}-${first + length - 1}/${total}`)
  if (headers.has('content-length')) headers.set('content-length', String(length - skipped))
  const { chunks: _, ...rest } = response
  return { ...interaction, response: { ...rest, headers, body: response.body.subarray(skipped) } }
}
