// How two interactions differ, down to the JSON path.
import { jsonBody, parseBody, type ParsedBody } from '../http/body.ts'
import { isText } from '../http/bytes.ts'
import type { HttpHeaders } from '../http/headers.ts'
import { printJson } from '../http/json.ts'
import { JsonSource } from '../http/text/json-source.ts'
import type { HttpRequest, HttpResponse, Interaction, SocketMessage } from '../http/messages.ts'
import { formatUrl, normalUrl } from '../http/url.ts'
import { asRequest, kindOf } from '../http/websocket.ts'
import { bodyDifferences, describeBody, pairDifferences, type Difference } from '../matching/differences.ts'
import type { Noise } from './noise.ts'

/** One difference. `before` or `after` is undefined if that side lacks the value. */
export interface Change {
  place: string
  before: string | undefined
  after: string | undefined
}

type Message = HttpRequest | HttpResponse

const asChange =
  (side: string) =>
  ({ field, stored, live }: Difference): Change => ({ place: `${side} ${field}`, before: stored, after: live })

export const changeOf = (place: string, before: string | undefined, after: string | undefined): Change[] =>
  before === after ? [] : [{ place, before, after }]

export function quietBody(message: Message, noise: Noise): ParsedBody {
  const body = parseBody(message)
  if (body.kind === 'json') return jsonBody(new JsonSource(printJson(noise.json(body.value))))
  if (body.kind === 'form')
    return { kind: 'form', fields: body.fields.map(([name, value]) => [name, noise.text(value)]) }
  return body.kind === 'bytes' && isText(body.bytes)
    ? { kind: 'bytes', bytes: Buffer.from(noise.text(body.bytes.toString())) }
    : body
}

function isSameBody(a: ParsedBody, b: ParsedBody): boolean {
  if (a.kind === 'bytes' && b.kind === 'bytes') return a.bytes.equals(b.bytes)
  // The same content read as another kind is no change of the body. The Content-Type is reported by itself.
  return a.kind !== b.kind && describeBody(a) === describeBody(b)
}

export function bodyChanges(side: string, before: Message, after: Message, noise: Noise): Change[] {
  const [old, now] = [quietBody(before, noise), quietBody(after, noise)]
  return isSameBody(old, now) ? [] : bodyDifferences(now, old).map(asChange(side))
}

export const endingOf = ({ error, unfinished }: Interaction): string | undefined =>
  error ? `failed with ${error.code || 'an error'}` : unfinished ? 'unfinished' : undefined

function messageChanges(before: Interaction, after: Interaction, noise: Noise): Change[] {
  const [old, now] = [before.messages ?? [], after.messages ?? []]
  const kindAt = (message?: SocketMessage): string | undefined => message && `${message.from} ${kindOf(message)}`
  return Array.from({ length: Math.max(old.length, now.length) }, (_, index) => {
    const [was, is, place] = [old[index], now[index], `message ${index + 1}`]
    const inKind = changeOf(place, kindAt(was), kindAt(is))
    return inKind.length > 0
      ? inKind
      : bodyChanges(place, asRequest(before.request, was!), asRequest(after.request, is!), noise)
  }).flat()
}

export function changesBetween(before: Interaction, after: Interaction, noise: Noise): Change[] {
  const inHeaders = (side: string, kind: string, old?: HttpHeaders, now?: HttpHeaders): Change[] =>
    pairDifferences(kind, noise.headers(now), noise.headers(old)).map(asChange(side))
  const [old, now] = [before.response, after.response]
  return [
    ...changeOf('request URL', formatUrl(normalUrl(before.request.uri)), formatUrl(normalUrl(after.request.uri))),
    ...inHeaders('request', 'header', before.request.headers, after.request.headers),
    ...bodyChanges('request', before.request, after.request, noise),
    ...changeOf('status', old?.status.toString(), now?.status.toString()),
    ...(old && now
      ? [
          ...inHeaders('response', 'header', old.headers, now.headers),
          ...bodyChanges('response', old, now, noise),
          ...inHeaders('response', 'trailer', old.trailers, now.trailers),
        ]
      : []),
    ...messageChanges(before, after, noise),
    ...changeOf('ending', endingOf(before), endingOf(after)),
  ]
}
