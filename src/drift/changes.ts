// How two interactions differ, down to the JSON path.
import { jsonBody, parseBody, type ParsedBody } from '../http/body.ts'
import { isText } from '../http/bytes.ts'
import type { HttpHeaders } from '../http/headers.ts'
import { printJson, type JsonValue } from '../http/json.ts'
import { JsonSource } from '../http/text/json-source.ts'
import type { HttpRequest, HttpResponse, Interaction, SocketMessage } from '../http/messages.ts'
import { formatUrl, normalUrl } from '../http/url.ts'
import { editInteraction } from '../http/text/parts.ts'
import { asRequest, kindOf } from '../http/websocket.ts'
import { bodyDifferences, describeBody, pairDifferences, type Difference } from '../matching/differences.ts'
import { editsIn, valuesIn } from '../matching/made-up.ts'
import type { Noise } from './noise.ts'
import { eventLinesOf } from './streams/event-lines.ts'
import { foldOf, IDS } from './streams/fold.ts'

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

/** The answer that a model's stream spells. Returns undefined for any other body. */
export function quietAnswer(message: Message, noise: Noise): Map<string, JsonValue> | undefined {
  const answer = foldOf(message)?.answer
  return answer && (noise.json(new Map([...answer].filter(([name]) => name !== IDS || !noise.isOn))) as typeof answer)
}

/** A stream is compared by what it says, so that it does not matter where it was cut into events. */
function answerChanges(before: HttpResponse, after: HttpResponse, noise: Noise): Change[] {
  const answers = [after, before].map((each) => quietAnswer(each, noise))
  const [now, old] = answers.map((answer) => answer && jsonBody(new JsonSource(printJson(answer))))
  if (now && old)
    return bodyDifferences(now, old).map(({ field, stored, live }) => ({
      place: field.replace('body field $.', 'response '),
      before: stored,
      after: live,
    }))
  const [was, is] = [before, after].map((each) => eventLinesOf(each, noise))
  return was !== undefined && is !== undefined
    ? changeOf('response events', was, is)
    : bodyChanges('response', before, after, noise)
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

/** Gives the older interaction the ids and time stamps that the newer request has made up in their place. */
function withValuesOf({ request }: Interaction, older: Interaction, noise: Noise): Interaction {
  if (noise.request(request) === request) return older
  const [old, now] = [valuesIn(older.request).flat(), valuesIn(request).flat()]
  if (old.length !== now.length || old.some(({ form }, index) => form !== now[index]!.form)) return older
  const newer = new Map(old.map(({ value }, index) => [value, now[index]!.value]))
  return editInteraction(older, ({ text }) => editsIn(text, ({ value }) => newer.get(value)))
}

export function changesBetween(older: Interaction, after: Interaction, noise: Noise): Change[] {
  const before = withValuesOf(after, older, noise)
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
          ...answerChanges(old, now, noise),
          ...inHeaders('response', 'trailer', old.trailers, now.trailers),
        ]
      : []),
    ...messageChanges(before, after, noise),
    ...changeOf('ending', endingOf(before), endingOf(after)),
  ]
}
