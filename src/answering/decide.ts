// The one list of rules that says who answers a request.
import { hasReplayedStandIns, sourceOfStandIn } from '../cassette/replay/replayed-stand-ins.ts'
import { declaredLength, type HttpRequest } from '../http/messages.ts'
import type { Decision } from '../scopes/decision.ts'
import { asksIgnoreRequest, ignoredBy, ignoredByHost, isAppServer } from '../scopes/ignoring.ts'
import { cassettesIn, isTurnedOff, netAllows, stubsIn, type View } from '../scopes/scopes.ts'
import type { Settings } from '../settings/configuration.ts'

/**
 * How much can be known of a request, and done about it:
 * - `whole`: its body is there.
 * - `head`: its body is still on its way. A refusal then means "ask again with the body". Deciding early lets an upload
 *   stream, and lets a server answer while the upload goes on.
 * - `slipped`: it is about to be written to a real socket, so it can only be let through or refused.
 */
type Stage = 'whole' | 'head' | 'slipped'

interface Circumstances {
  stage: Stage
  view: View
  settings: Settings
  /** Set if a stub can answer the request, but a cassette cannot hold it. */
  unrecordable?: string | undefined
}

const TURNED_OFF: Decision = { kind: 'forward', reason: 'turnedOff' }
const ALLOWED: Decision = { kind: 'forward', reason: 'allowNetConnect or an allow entry' }
const TO_APP: Decision = { kind: 'forward', reason: 'appServers', isTagged: true }
const REFUSED: Decision = { kind: 'refuse' }

/** A small body is waited for, to look for a stand-in in it. A stream cannot be, nor a body that waits for the server. */
const bodyMayCarryStandIn = ({ headers }: HttpRequest): boolean =>
  (declaredLength(headers) ?? Infinity) <= 2 ** 16 && !headers.has('expect') && hasReplayedStandIns()

export function decide(request: HttpRequest, { stage, view, settings, unrecordable }: Circumstances): Decision {
  const { scopes, candidates } = view
  const isEarly = stage === 'head'
  if (isTurnedOff(scopes)) return TURNED_OFF

  const stubs = stage === 'slipped' ? [] : stubsIn(scopes)
  const stub = stubs.find((each) => (isEarly ? each.mayMatch(request) : each.matches(request)))
  if (stub) return isEarly ? REFUSED : { kind: 'stub', stub }

  if (isAppServer(request, view, settings)) return TO_APP
  const reason = (isEarly ? ignoredByHost : ignoredBy)(request, view, settings)
  if (reason) return { kind: 'forward', reason }
  if (isEarly && asksIgnoreRequest(view, settings)) return REFUSED

  const cassettes = cassettesIn(scopes)
  const innermost = cassettes[0]
  if (!innermost && netAllows(view, request.uri)) return ALLOWED
  if (stage === 'slipped') {
    const owners = candidates?.flatMap(({ cassette }) => cassette ?? []) ?? cassettes.slice(0, 1)
    const goesLive = owners.every(({ plan }) => plan.records || plan.isOff)
    return owners[0] && goesLive ? { kind: 'record', cassette: owners[0] } : REFUSED
  }
  if (!innermost || unrecordable) return REFUSED

  for (const cassette of cassettes) {
    if (!cassette.plan.replays) continue
    const { replayIndex } = cassette
    const match = isEarly ? replayIndex.findEarly(request) : replayIndex.find(request)
    if (match) return { kind: 'replay', cassette, match }
    const isLastHope = cassette === cassettes.at(-1) && !innermost.plan.records
    if (isLastHope || (isEarly && replayIndex.findByHead(request))) return REFUSED
  }
  // The real server would reject a stand-in, and that rejection would be recorded.
  const isRefused = !innermost.plan.records || (isEarly && bodyMayCarryStandIn(request)) || sourceOfStandIn(request)
  return isRefused ? REFUSED : { kind: 'record', cassette: innermost }
}
