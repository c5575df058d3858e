// Takes a request from the transport, has it decided, and carries the decision out.
import { NO_BYTES } from '../http/bytes.ts'
import { DISCARDING_SINK, type Exchange, type WaitingClient, type PendingRequest } from '../http/exchange.ts'
import type { HttpRequest, RequestSource } from '../http/messages.ts'
import { toError } from '../support/errors.ts'
import { settings, type Settings } from '../settings/configuration.ts'
import { decide } from './decide.ts'
import type { Decision } from '../scopes/decision.ts'
import { ActiveRequest } from '../scopes/active-request.ts'
import { addToHistory, SOURCES } from '../scopes/history.ts'
import { log, logLine } from '../settings/log.ts'
import { cluesForUpdate, explainMiss } from './miss.ts'
import { reportFault, reportMiss, reportStubFault } from '../scopes/problems.ts'
import { record } from './recording.ts'
import { noteReplay, replay } from './replaying.ts'
import { answerWithHooks } from './request-hooks.ts'
import { requestHooksFor } from '../scopes/hooks-in-force.ts'
import { contextScope, registriesIn, runIn, viewForRequest } from '../scopes/scopes.ts'
import { playStub } from './stub-playback.ts'

export const beginRequest = (): PendingRequest => pendingFor(new ActiveRequest(viewForRequest()), settings())

export function pendingFor(first: ActiveRequest, settingsAtStart: Settings): PendingRequest {
  const context = contextScope()
  let active = first
  return {
    cancel: () => active.cancel(),
    answer(exchange) {
      if (exchange.isAbandoned) {
        active.cancel()
        return runIn(context, () => passOnAbandoned(exchange, active, settingsAtStart))
      }
      // undici sends a request again when its connection closes at the wrong moment.
      if (active.exchange || active.isOver) active = new ActiveRequest(active.view)
      const current = active
      current.attach(exchange)
      runIn(context, () => answer(exchange, current, settingsAtStart)).catch((fault: unknown) =>
        reportFault(fault, current),
      )
    },
  }
}

/** Lets the server have what the client wrote before it left. Nothing is recorded, and no stored answer is spent. */
function passOnAbandoned(exchange: Exchange, active: ActiveRequest, current: Settings): void {
  const { head, body, unrecordable } = exchange
  const { view } = active
  // A hook could have stopped the request.
  if (requestHooksFor(view, current)) return
  try {
    const request = { ...head, body: body.received() ?? NO_BYTES }
    const { kind } = decide(request, { stage: body.complete ? 'whole' : 'head', view, settings: current, unrecordable })
    if (kind === 'record' || kind === 'forward') exchange.forward(DISCARDING_SINK)
  } catch {
    // A matcher of the user's has thrown, and the request stays in. No client is left to be told.
  }
}

async function answer(exchange: Exchange, active: ActiveRequest, current: Settings): Promise<void> {
  const { head, body, unrecordable } = exchange
  const hooks = requestHooksFor(active.view, current)
  if (!body.complete && !hooks) {
    const soFar = { ...head, body: NO_BYTES }
    const early = decide(soFar, { stage: 'head', view: active.view, settings: current, unrecordable })
    if (early.kind !== 'refuse') return void carryOut(early, soFar, active, active)
  }

  // The body of a tunnel is all that will ever be said in it, and the client sends none before it has an answer.
  const request = { ...head, body: head.method === 'CONNECT' ? NO_BYTES : await body.whole() }
  const answerTo = (client: WaitingClient): RequestSource =>
    carryOut(
      decide(request, { stage: 'whole', view: active.view, settings: current, unrecordable }),
      request,
      active,
      client,
    )
  if (active.isOver) return
  if (!hooks) return void answerTo(active)
  const release = active.ejectWait.hold()
  await answerWithHooks(request, active, hooks, answerTo).catch((fault: unknown) => reportFault(fault, active))
  release()
}

export function carryOut(
  decision: Decision,
  request: HttpRequest,
  active: ActiveRequest,
  client: WaitingClient,
): RequestSource {
  active.isDecided = true
  addToHistory(request, decision, active.view, active.exchange!.body)
  respond(decision, request, active, client)
  return SOURCES[decision.kind]
}

function respond(decision: Decision, request: HttpRequest, active: ActiveRequest, client: WaitingClient): void {
  const exchange = active.exchange!
  const say = (outcome: string): void => log(() => `${logLine(request)}: ${outcome}`)
  switch (decision.kind) {
    case 'stub':
      say('stubbed, and not recorded')
      active.ejectWait.onSettled(registriesIn(active.view.scopes)[0]!.onReset(() => active.giveUp()))
      playStub(decision.stub, request, client).catch((fault: unknown) =>
        reportStubFault(toError(fault), active, client),
      )
      return
    case 'forward':
      say(`sent live and not recorded, because of ${decision.reason}`)
      exchange.forward(client)
      return
    case 'record':
      say(`sent live, because ${decision.cassette.path} has no answer and is recording`)
      record(exchange, decision.cassette, active, client)
      return
    case 'replay': {
      const { cassette, match } = decision
      noteReplay(request, cassette, match, active.view)
      replay(request, match, cassette, active, client).catch((fault: unknown) => reportFault(fault, active))
      return
    }
    case 'refuse': {
      say('refused, because nothing answers it and nothing is recording')
      const miss = explainMiss(request, active.view, exchange.unrecordable)
      reportMiss(miss, active, { clues: cluesForUpdate(request, active.view) })
      client.fail(miss)
      return
    }
  }
}
