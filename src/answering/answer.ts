// Takes a request from the transport, has it decided, and carries the decision out.
import { NO_BYTES } from '../http/bytes.ts'
import type { Exchange, Listener, PendingRequest } from '../http/exchange.ts'
import type { HttpRequest, RequestSource } from '../http/messages.ts'
import { toError } from '../support/errors.ts'
import { settings, type Settings } from '../settings/configuration.ts'
import { decide, decideEarly } from './decide.ts'
import type { Decision } from '../scopes/decision.ts'
import { Flight } from '../scopes/active-request.ts'
import { addToHistory, SOURCES } from '../scopes/history.ts'
import { log, logLine } from '../settings/log.ts'
import { explainMiss } from './miss.ts'
import { reportFault, reportMiss, reportStubFault } from '../scopes/problems.ts'
import { record } from './recording.ts'
import { logReplay, replay } from './replaying.ts'
import { answerWithHooks, requestHooksFor } from './request-hooks.ts'
import { contextScope, ledgersIn, runIn, viewForRequest } from '../scopes/scopes.ts'
import { playStub } from './stub-playback.ts'

export function beginRequest(): PendingRequest {
  const context = contextScope()
  const settingsAtStart = settings()
  let flight = new Flight(viewForRequest())
  return {
    cancel: () => flight.cancel(),
    answer(exchange) {
      // undici sends a request again when its connection closes at the wrong moment.
      if (flight.exchange) flight = new Flight(flight.view)
      const current = flight
      current.board(exchange)
      runIn(context, () => answer(exchange, current, settingsAtStart)).catch((fault: unknown) =>
        reportFault(fault, current),
      )
    },
  }
}

async function answer(exchange: Exchange, flight: Flight, current: Settings): Promise<void> {
  const { head, body } = exchange
  const hooks = requestHooksFor(flight.view, current)
  const early = body.complete || hooks ? undefined : decideEarly(exchange, flight.view, current)
  if (early) return void carryOut(early, { ...head, body: NO_BYTES }, flight, flight)

  const request = { ...head, body: await body.whole() }
  const answerTo = (client: Listener): RequestSource =>
    carryOut(decide(request, exchange, flight.view, current), request, flight, client)
  if (flight.isOver) return
  if (!hooks) return void answerTo(flight)
  const release = flight.hold()
  await answerWithHooks(request, flight, hooks, answerTo).catch((fault: unknown) => reportFault(fault, flight))
  release()
}

function carryOut(decision: Decision, request: HttpRequest, flight: Flight, client: Listener): RequestSource {
  addToHistory(request, decision, flight.view, flight.exchange!.body)
  respond(decision, request, flight, client)
  return SOURCES[decision.kind]
}

function respond(decision: Decision, request: HttpRequest, flight: Flight, client: Listener): void {
  const exchange = flight.exchange!
  const say = (outcome: string): void => log(() => `${logLine(request)}: ${outcome}`)
  switch (decision.kind) {
    case 'stub':
      say('stubbed, and not recorded')
      flight.onLanding(ledgersIn(flight.view.scopes)[0]!.onReset(() => flight.giveUp()))
      playStub(decision.stub, request, client).catch((fault: unknown) =>
        reportStubFault(toError(fault), flight, client),
      )
      return
    case 'forward':
      say(`sent live and not recorded, because of ${decision.reason}`)
      exchange.forward(client)
      return
    case 'record':
      say(`sent live, because ${decision.cassette.path} has no answer and is recording`)
      record(exchange, decision.cassette, flight, client)
      return
    case 'replay': {
      const { cassette, match } = decision
      logReplay(request, cassette, match)
      replay(request, match, cassette, flight, client).catch((fault: unknown) => reportFault(fault, flight))
      return
    }
    case 'refuse': {
      say('refused, because nothing answers it and nothing is recording')
      const miss = explainMiss(request, flight.view, exchange.unrecordable)
      reportMiss(miss, flight)
      client.fail(miss)
      return
    }
  }
}
