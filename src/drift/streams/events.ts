// Splits a streamed body into its events.
import type * as EventSource from 'eventsource-parser'
import { isText } from '../../http/bytes.ts'
import { contentOf, type WithBody } from '../../http/codings.ts'
import { mediaType } from '../../http/headers.ts'
import { parseJson, type JsonValue } from '../../http/json.ts'
import { loadedLate } from '../../support/lazy.ts'

const eventSource = loadedLate(() => require('eventsource-parser') as typeof EventSource)

export interface StreamEvent {
  name?: string | undefined
  id?: string | undefined
  data: string
  /** Undefined if the data is not JSON. */
  json: JsonValue | undefined
}

/** An event that was cut off counts too. Returns undefined if the text has more than events in it. */
function serverSentEvents(text: string): StreamEvent[] | undefined {
  const events: StreamEvent[] = []
  let isValid = true
  const parser = eventSource().createParser({
    onEvent: ({ event, id, data }) => void events.push({ name: event, id, data, json: parseJson(data) }),
    onError: () => (isValid = false),
  })
  parser.feed(`${text.replace(/^\ufeff/, '')}\n\n`)
  return isValid ? events : undefined
}

/** Returns undefined for a body that is not a stream of events. */
export function eventsIn(message: WithBody): StreamEvent[] | undefined {
  const type = mediaType(message.headers)
  const isLines = /ndjson|jsonl|json-lines/.test(type)
  if (!isLines && type !== 'text/event-stream') return undefined
  const content = contentOf(message)
  if (!isText(content)) return undefined
  if (!isLines) return serverSentEvents(content.toString())
  const lines = content.toString().split(/\r?\n/)
  return lines.filter((line) => line.trim() !== '').map((data) => ({ data, json: parseJson(data) }))
}
