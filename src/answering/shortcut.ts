// Replays to a client that needs no socket.
import type { Shortcut } from '../http/exchange.ts'
import type { HttpRequest, HttpResponse, Interaction } from '../http/messages.ts'
import { ActiveRequest } from '../scopes/active-request.ts'
import type { Decision } from '../scopes/decision.ts'
import { asksIgnoreRequest } from '../scopes/ignoring.ts'
import { isRedirectAwaited } from '../scopes/redirects.ts'
import { cassettesIn, stubsIn, viewForRequest, type View } from '../scopes/scopes.ts'
import { settings, type Settings } from '../settings/configuration.ts'
import { carryOut, pendingFor } from './answer.ts'
import { decide } from './decide.ts'
import { requestHooksFor } from '../scopes/hooks-in-force.ts'

/** A request that the shortcut passes on is decided again, so the shortcut is off where a user's function would see it twice. */
function canTryReplay(view: View, current: Settings): boolean {
  const cassettes = cassettesIn(view.scopes)
  return (
    cassettes.some(({ isRecorded, plan }) => isRecorded && plan.replays) &&
    cassettes.every(({ options }) => options.hooks.beforePlayback.length === 0) &&
    !asksIgnoreRequest(view, current) &&
    stubsIn(view.scopes).length === 0 &&
    !requestHooksFor(view, current)
  )
}

/** Requests that began earlier are matched first. */
function isNext({ view, order }: ActiveRequest): boolean {
  for (const { requests } of view.scopes)
    for (const other of requests) if (other.order < order && !other.isDecided) return false
  return !isRedirectAwaited()
}

/** Returns undefined if playing the response needs a connection, or its compressed bytes. */
function plainResponseOf({ response, informational, error, lateError }: Interaction): HttpResponse | undefined {
  if (!response || informational || error || lateError || response.isOverrun || response.hasWireDigests)
    return undefined
  return response.decompressed && response.chunks && response.headers.has('content-length') ? undefined : response
}

function replayFor(
  request: HttpRequest,
  view: View,
  current: Settings,
): { decision: Decision; response: HttpResponse | undefined } | undefined {
  try {
    const decision = decide(request, { stage: 'whole', view, settings: current })
    return decision.kind === 'replay' ? { decision, response: plainResponseOf(decision.match.peek()) } : undefined
  } catch {
    // A matcher threw. It does so again when the request goes through a socket, and is reported then.
    return undefined
  }
}

export function beginShortcut(): Shortcut | undefined {
  const view = viewForRequest()
  const current = settings()
  if (!canTryReplay(view, current)) return undefined
  const active = new ActiveRequest(view)
  const find: Shortcut['find'] = (request, suits) => {
    const { decision, response } = (isNext(active) && replayFor(request, view, current)) || {}
    if (!decision || !response || !suits(response)) return undefined
    return (exchange) => {
      active.attach(exchange)
      carryOut(decision, request, active, active)
    }
  }
  const abandon: Shortcut['abandon'] = (request) => {
    const decision = request && replayFor(request, view, current)?.decision
    const match = decision?.kind === 'replay' ? decision.match : undefined
    if (match?.peek().unfinished && !match.peek().response) match.take()
    active.cancel()
  }
  return Object.assign(pendingFor(active, current), { find, abandon })
}
