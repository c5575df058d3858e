// Who answers a request.
import { hasReplayedStandIns, sourceOfStandIn } from '../cassette/replay/replayed-stand-ins.ts'
import { NO_BYTES } from '../http/bytes.ts'
import type { Exchange } from '../http/exchange.ts'
import { declaredLength, type HttpRequest, type RequestHead } from '../http/messages.ts'
import type { Decision } from '../scopes/decision.ts'
import type { Settings } from '../settings/configuration.ts'
import { asksIgnoreRequest, ignoredBy, ignoredByHost } from '../scopes/ignoring.ts'
import { cassettesIn, isTurnedOff, netAllows, stubsIn, type View } from '../scopes/scopes.ts'

const TURNED_OFF: Decision = { kind: 'forward', reason: 'turnedOff' }
const ALLOWED: Decision = { kind: 'forward', reason: 'allowNetConnect or an allow entry' }
const REFUSED: Decision = { kind: 'refuse' }

/** The first rule that applies. */
export function decide(
  request: HttpRequest,
  { unrecordable }: Pick<Exchange, 'unrecordable'>,
  view: View,
  settings: Settings,
): Decision {
  const { scopes } = view
  if (isTurnedOff(scopes)) return TURNED_OFF

  const stub = stubsIn(scopes).find((candidate) => candidate.matches(request))
  if (stub) return { kind: 'stub', stub }

  const reason = ignoredBy(request, view, settings)
  if (reason) return { kind: 'forward', reason }

  const cassettes = cassettesIn(scopes)
  const innermost = cassettes[0]
  if (!innermost) return netAllows(view, request.uri) ? ALLOWED : REFUSED
  if (unrecordable) return REFUSED

  for (const cassette of cassettes) {
    const match = cassette.startsAfresh ? undefined : cassette.replayIndex.find(request)
    if (match) return { kind: 'replay', cassette, match }
  }
  return innermost.isRecording && !sourceOfStandIn(request) ? { kind: 'record', cassette: innermost } : REFUSED
}

/** A small body is waited for. One that is a stream, or waits for the server, cannot be. */
function mayCarryStandIn(head: RequestHead): boolean {
  const isSmall = (declaredLength(head.headers) ?? Infinity) <= 2 ** 16 && !head.headers.has('expect')
  return (isSmall && hasReplayedStandIns()) || sourceOfStandIn({ ...head, body: NO_BYTES }) !== undefined
}

/**
 * The same rules for a request whose body is still on its way, or undefined where the body could change the outcome.
 * Deciding early lets an upload stream, and lets a server refuse it or answer while it goes on.
 */
export function decideEarly({ head, unrecordable }: Exchange, view: View, settings: Settings): Decision | undefined {
  const { scopes } = view
  if (isTurnedOff(scopes)) return TURNED_OFF
  if (stubsIn(scopes).some((stub) => stub.mayMatch(head))) return undefined

  const reason = ignoredByHost(head, view, settings)
  if (reason) return { kind: 'forward', reason }
  if (asksIgnoreRequest(view, settings) || unrecordable) return undefined

  const cassettes = cassettesIn(scopes)
  const innermost = cassettes[0]
  if (!innermost) return netAllows(view, head.uri) ? ALLOWED : undefined

  for (const cassette of cassettes.filter(({ startsAfresh }) => !startsAfresh)) {
    const match = cassette.replayIndex.findEarly(head)
    if (match) return { kind: 'replay', cassette, match }
    const isLastToAsk = cassette === cassettes.at(-1) && !innermost.isRecording
    if (isLastToAsk || cassette.replayIndex.findByHead(head)) return undefined
  }
  return innermost.isRecording && !mayCarryStandIn(head) ? { kind: 'record', cassette: innermost } : undefined
}
