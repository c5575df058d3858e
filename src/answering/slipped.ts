// What happens to a request that got past the transport's hooks, and is about to go out on a real socket.
import { NO_BYTES } from '../http/bytes.ts'
import { requestLine, type RequestHead } from '../http/messages.ts'
import { ActiveRequest } from '../scopes/active-request.ts'
import { addToHistory } from '../scopes/history.ts'
import { maskIn } from '../scopes/masking.ts'
import { reportMiss } from '../scopes/problems.ts'
import { cassettesIn, isTurnedOff, netAllows, viewForRequest } from '../scopes/scopes.ts'
import { settings } from '../settings/configuration.ts'
import { ignoredBy } from '../settings/ignoring.ts'
import { logLine } from '../settings/log.ts'
import { toError, UnhandledRequestError, warnOnce } from '../support/errors.ts'
import { HISTORY_TO_MASK, howToIgnore, list } from './miss.ts'

const CAUSE = 'it was written straight to a socket, by hand or by a client that cassette-vcr cannot intercept'

function refusalOf(head: RequestHead): Error | undefined {
  const request = { method: head.method, uri: head.uri, headers: head.headers, body: NO_BYTES }
  const view = viewForRequest()
  if (isTurnedOff(view.scopes) || ignoredBy(request, settings())) return undefined

  const innermost = view.candidates?.flatMap(({ cassette }) => cassette ?? []) ?? cassettesIn(view.scopes).slice(0, 1)
  const [cassette] = innermost
  if (!cassette && netAllows(view, head.uri)) return undefined
  const shown = maskIn(view.candidates ?? view.scopes, HISTORY_TO_MASK)(request)
  const ignoring = howToIgnore(shown.uri)
  if (cassette && innermost.every(({ isRecording }) => isRecording)) {
    const loss = `${logLine(request)} is not recorded in ${cassette.path}, and will be refused on replay: ${CAUSE}.`
    warnOnce('slipped', `${loss} ${ignoring}`)
    return undefined
  }

  const remedies = [
    'Send it with fetch, node:http or node:http2.',
    ignoring,
    'Or make the call inside turnedOff(() => …).',
  ]
  const miss = new UnhandledRequestError(
    `Refused ${requestLine(shown)}: the network is closed, and ${CAUSE}.\n\n${list('What to do:', remedies)}`,
    shown,
  )
  const active = new ActiveRequest(view)
  addToHistory(request, { kind: 'refuse' }, view)
  reportMiss(miss, active)
  active.cancel()
  return miss
}

/** The error to fail it with, or undefined if it may go out. */
export function slipped(head: RequestHead): Error | undefined {
  try {
    return refusalOf(head)
  } catch (fault) {
    // The user's ignoreRequest threw, so it has not said yes.
    return toError(fault)
  }
}
