// What happens to a request that got past the transport's hooks, or comes from a client that has none.
import type { InsertedCassette } from '../cassette/inserted.ts'
import { NO_BYTES } from '../http/bytes.ts'
import type { Answerer } from '../http/exchange.ts'
import { HttpHeaders } from '../http/headers.ts'
import { requestLine, type HttpRequest, type RequestHead } from '../http/messages.ts'
import { ActiveRequest } from '../scopes/active-request.ts'
import { addToHistory } from '../scopes/history.ts'
import { maskIn } from '../scopes/masking.ts'
import { reportMiss } from '../scopes/problems.ts'
import { cassettesIn, isTurnedOff, netAllows, viewForRequest, type View } from '../scopes/scopes.ts'
import { cautiousUri } from '../secrets/index.ts'
import { settings } from '../settings/configuration.ts'
import { ignoredBy } from '../scopes/ignoring.ts'
import { logLine } from '../settings/log.ts'
import { toError, UnhandledRequestError, warnOnce } from '../support/errors.ts'
import { printable } from '../support/text.ts'
import { HISTORY_TO_MASK, howToIgnore, list } from './miss.ts'

const BY_HAND = 'it was written straight to a socket, by hand or by a client that cassette-vcr cannot intercept'
const causeFor = (client: string): string => `cassette-vcr cannot intercept ${client} on this runtime`

/** The cassettes that would have had to record it. Undefined if the request is free to go to the network. */
function cassettesAgainst(request: HttpRequest, view: View): InsertedCassette[] | undefined {
  if (isTurnedOff(view.scopes) || ignoredBy(request, view, settings())) return undefined
  const innermost = view.candidates?.flatMap(({ cassette }) => cassette ?? []) ?? cassettesIn(view.scopes).slice(0, 1)
  return innermost.length === 0 && netAllows(view, request.uri) ? undefined : innermost
}

function refusalOf({ method, uri, headers }: RequestHead, cause: string): Error | undefined {
  const request = { method, uri, headers, body: NO_BYTES }
  const view = viewForRequest()
  const cassettes = cassettesAgainst(request, view)
  if (!cassettes) return undefined
  const shown = maskIn(view.candidates ?? view.scopes, HISTORY_TO_MASK)(request)
  const ignoring = howToIgnore(shown.uri)
  if (cassettes[0] && cassettes.every(({ isRecording }) => isRecording)) {
    warnOnce(
      cause,
      `${logLine(request)} is not recorded in ${cassettes[0].path}, and will be refused on replay: ${cause}. ${ignoring}`,
    )
    return undefined
  }

  const remedies = ['Send it with fetch or node:http.', ignoring, 'Or make the call inside turnedOff(() => …).']
  const miss = new UnhandledRequestError(
    `Refused ${requestLine(shown)}: the network is closed, and ${cause}.\n\n${list('What to do:', remedies)}`,
    shown,
  )
  const active = new ActiveRequest(view)
  addToHistory(request, { kind: 'refuse' }, view)
  reportMiss(miss, active)
  active.cancel()
  return miss
}

export const slipped: Answerer['slipped'] = (head, client) => {
  try {
    return refusalOf(head, client === undefined ? BY_HAND : causeFor(client))
  } catch (fault) {
    // The user's ignoreRequest threw, so it has not said yes.
    return toError(fault)
  }
}

export const escaped: Answerer['escaped'] = (uri, client) => {
  const request = { method: 'GET', uri, headers: new HttpHeaders(), body: NO_BYTES }
  const cassettes = cassettesAgainst(request, viewForRequest())
  if (!cassettes) return
  const despite = cassettes[0] ? `past ${cassettes[0].path}` : 'though that is closed'
  warnOnce(
    client,
    `A request to ${printable(cautiousUri(request, settings().policy))} went to the network, ${despite}: ${causeFor(client)}. Use the global fetch or WebSocket, and import cassette-vcr first. Or add the host to ignoreHosts.`,
  )
}
