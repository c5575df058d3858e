// A replay that needs no exchange, for the transport's shortcut.
import { inOnePiece } from './playback.ts'
import type { Answerer } from '../http/exchange.ts'
import { settings } from '../settings/configuration.ts'
import { decide } from './decide.ts'
import { ActiveRequest } from '../scopes/active-request.ts'
import { addToHistory } from '../scopes/history.ts'
import { asksIgnoreRequest } from '../scopes/ignoring.ts'
import { noteReplay } from './replaying.ts'
import { requestHooksFor } from './request-hooks.ts'
import { cassettesIn, stubsIn, viewForRequest } from '../scopes/scopes.ts'

export const replayAtOnce: Answerer['replayAtOnce'] = (request, suits) => {
  const view = viewForRequest()
  const current = settings()
  // The user's functions must see each request once, and requests that began earlier are matched first.
  const isPlain =
    !asksIgnoreRequest(view, current) &&
    stubsIn(view.scopes).length === 0 &&
    view.scopes.every(({ requests }) => requests.size === 0) &&
    cassettesIn(view.scopes).every(({ options }) => options.hooks.beforePlayback.length === 0) &&
    !requestHooksFor(view, current)
  if (!isPlain) return undefined
  try {
    const decision = decide(request, {}, view, current)
    if (decision.kind !== 'replay') return undefined
    const { cassette, match } = decision
    const response = inOnePiece(match.peek(), cassette.options.speed)
    if (!response || !suits(response)) return undefined
    noteReplay(request, cassette, match, view)
    match.replayable.spent = true
    cassette.replayIndex.progress.reach(match.replayable, Infinity)
    addToHistory(request, decision, view)
    const active = new ActiveRequest(view)
    return { response, done: () => active.cancel() }
  } catch {
    // A matcher threw. It does so again when the request goes through a socket, and is reported then.
    return undefined
  }
}
