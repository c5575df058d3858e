// Plays a match to a client: a response, or the conversation of a WebSocket.
import type { InsertedCassette } from '../cassette/inserted.ts'
import { play, type Listener } from '../cassette/playback.ts'
import { SocketPlayback } from '../cassette/socket-playback.ts'
import type { Match, Track } from '../cassette/tape.ts'
import { parseBody } from '../http/body.ts'
import { requestLine, type HttpRequest, type SocketMessage } from '../http/messages.ts'
import { acceptance, asRequest, isWebSocket, kindOf } from '../http/websocket.ts'
import { bodyDifferences, describeBody, formatDifferences } from '../matching/differences.ts'
import { BUILT_IN } from '../matching/matchers.ts'
import { maskFor } from '../secrets/display.ts'
import { UnhandledRequestError } from '../support/errors.ts'
import { indent, printable, shorten } from '../support/text.ts'
import { settings } from './configuration.ts'
import type { Flight } from './flight.ts'
import { log, logLine } from './log.ts'
import { ownerOf, reportMiss } from './problems.ts'

const SHOWN_LENGTH = 300

interface Conversation {
  request: HttpRequest
  cassette: InsertedCassette
  track: Track
  /** What the client has sent. One message may show what is a secret in the next. */
  heard: SocketMessage[]
}

function explainMessage(
  live: SocketMessage,
  position: number,
  { request, cassette, track, heard }: Conversation,
): UnhandledRequestError {
  const hide = maskFor(
    [...cassette.traffic, { request, messages: heard }],
    settings().policy,
    cassette.secrecy.registered,
  )
  const bodyOf = (message: SocketMessage): ReturnType<typeof parseBody> => parseBody(hide(asRequest(request, message)))
  const describe = (message: SocketMessage): string =>
    `${kindOf(message)} ${printable(shorten(describeBody(bodyOf(message)), SHOWN_LENGTH))}`
  const expected = track.interaction.messages?.[position]
  const [sent, stored] = [bodyOf(live), expected && bodyOf(expected)]
  const fields = sent.kind === 'json' && stored?.kind === 'json' ? formatDifferences(bodyDifferences(sent, stored)) : []
  const comparison = [
    `sent:     ${describe(live)}`,
    `recorded: ${expected ? describe(expected) : '(no more messages)'}`,
    ...fields,
  ]
  const remedies = [
    ...(fields.length > 0 ? ['If a field differs on every run, add bodyWithoutFields(…) to matchRequestsOn.'] : []),
    'If the cassette is out of date, delete the file, or run once with CASSETTE_RECORD=all.',
  ]
  const sections = [
    `No recorded message answers what the client sent on ${requestLine(hide(request))}`,
    `Cassette: ${printable(cassette.path)}, interaction #${track.number}, message ${position + 1}\n${indent(comparison.join('\n'))}`,
    ['What to do:', ...remedies.map((remedy) => `  - ${remedy}`)].join('\n'),
  ]
  return new UnhandledRequestError(sections.join('\n\n'), hide(request))
}

function serverFor(conversation: Conversation, flight: Flight): SocketPlayback {
  const {
    request,
    cassette: { secrecy, options },
    track,
    heard,
  } = conversation
  const own = options.matchers.filter(({ parts }) => parts.readsBody && parts.key)
  const matchers = own.length > 0 ? own : [BUILT_IN.body]
  return new SocketPlayback({
    messages: track.interaction.messages ?? [],
    speed: options.speed,
    matches(live, stored) {
      heard.push(live)
      return (
        live.type === stored.type && secrecy.fits(asRequest(request, live), asRequest(track.request, stored), matchers)
      )
    },
    restored: (message) => secrecy.restored({ request, messages: [message] }, request, new Map()).messages![0]!,
    onMiss(live, position) {
      // Recording stopped at the eject too, so nothing is known of what comes after it.
      if (ownerOf(flight)?.state !== 'open') return false
      reportMiss(explainMessage(live, position, conversation), flight, { atOnce: true })
      return true
    },
  })
}

export async function replay(
  request: HttpRequest,
  match: Match,
  cassette: InsertedCassette,
  flight: Flight,
  client: Listener,
): Promise<void> {
  const interaction = match.take()
  const { response, latency = 0 } = interaction
  const { speed } = cassette.options
  if (response?.status !== 101 || !isWebSocket(request)) return await play(interaction, client, speed)
  await client.wait(latency / speed)
  client.upgrade(acceptance(request, response), serverFor({ request, cassette, track: match.track, heard: [] }, flight))
}

export function logReplay(request: HttpRequest, cassette: InsertedCassette, { track }: Match): void {
  log(
    () =>
      `${logLine(request)}: replayed${track.spent ? ' again' : ''}, because it matches #${track.number} of ${cassette.path}`,
  )
}
