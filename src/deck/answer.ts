// Takes a request from the transport, has it decided, and carries the decision out.
import { inOnePiece, type Listener } from '../cassette/playback.ts'
import { NO_BYTES } from '../http/bytes.ts'
import type { Answerer, Exchange, PendingRequest, RequestBody } from '../http/exchange.ts'
import type { HttpRequest, RequestSource } from '../http/messages.ts'
import { toError, warn } from '../support/errors.ts'
import { settings, type Settings } from './configuration.ts'
import { decide, decideEarly, type Decision } from './decision.ts'
import { Flight, ownerOf, reportMiss } from './flight.ts'
import { log, logLine } from './log.ts'
import { explainMiss } from './miss.ts'
import { record } from './recording.ts'
import { replay } from './replaying.ts'
import { answerWithHooks, requestHooksFor } from './request-hooks.ts'
import {
  cassettesIn,
  contextScope,
  isTurnedOff,
  ledgersIn,
  processLedger,
  runIn,
  stubsIn,
  viewForRequest,
  type View,
} from './scopes.ts'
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

export const replayAtOnce: Answerer['replayAtOnce'] = (request, suits) => {
  const view = viewForRequest()
  const current = settings()
  // The user's functions must see each request once, and requests that began earlier are matched first.
  const isPlain =
    current.ignoreRequest.length === 0 &&
    stubsIn(view.scopes).length === 0 &&
    view.scopes.every(({ flights }) => flights.size === 0) &&
    cassettesIn(view.scopes).every(({ options }) => options.hooks.beforePlayback.length === 0) &&
    !requestHooksFor(view, current)
  if (!isPlain) return undefined
  try {
    const decision = decide(request, {}, view, current)
    if (decision.kind !== 'replay') return undefined
    const { cassette, match } = decision
    const response = inOnePiece(match.peek(), cassette.options.speed)
    if (!response || !suits(response)) return undefined
    logReplay(request, decision)
    match.track.spent = true
    addToHistory(request, decision, view)
    const flight = new Flight(view)
    return { response, done: () => flight.cancel() }
  } catch {
    // A matcher threw. It does so again on the long way, which reports it.
    return undefined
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

const SOURCES: Record<Decision['kind'], RequestSource> = {
  stub: 'stubbed',
  forward: 'live',
  record: 'live',
  replay: 'replayed',
  refuse: 'refused',
}

function addToHistory(request: HttpRequest, decision: Decision, view: View, body?: RequestBody): void {
  if (isTurnedOff(view.scopes) || (view.scopes[0]?.watcher && stubsIn(view.scopes).length === 0)) return
  const { method, uri, headers } = request
  const entry = { method, uri, headers, body: request.body, source: SOURCES[decision.kind] }
  if (body && !body.complete) body.onComplete(() => (entry.body = body.received() ?? NO_BYTES))
  const ledgers = ledgersIn(view.scopes)
  // The process hears of a test's request only if a stub of its own answered it.
  const isOfProcess = ledgers.length === 1 || (decision.kind === 'stub' && processLedger.stubs.includes(decision.stub))
  for (const { history } of isOfProcess ? ledgers : ledgers.slice(0, -1)) history.push(entry)
}

function carryOut(decision: Decision, request: HttpRequest, flight: Flight, client: Listener): RequestSource {
  addToHistory(request, decision, flight.view, flight.exchange!.body)
  respond(decision, request, flight, client)
  return SOURCES[decision.kind]
}

function logReplay(request: HttpRequest, { cassette, match: { track } }: Decision & { kind: 'replay' }): void {
  log(
    () =>
      `${logLine(request)}: replayed${track.spent ? ' again' : ''}, because it matches #${track.number} of ${cassette.path}`,
  )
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
      logReplay(request, decision)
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

/** The user's code threw. The client may bury that, so ejecting throws it too. */
function reportFault(fault: unknown, flight: Flight): void {
  const error = toError(fault)
  const owner = ownerOf(flight)
  if (owner?.watcher) owner.watcher.onProblem(error)
  else if (owner && owner.state !== 'closed') owner.faults.push(error)
  else if (flight.isOver) warn(`A hook failed: ${error.stack ?? error.message}`)
  if (!flight.isOver) flight.fail(error)
}

/** The client gets what a stub's function threw. Where a swallowed miss fails the test, this does too. */
function reportStubFault(error: Error, flight: Flight, client: Listener): void {
  const owner = ownerOf(flight)
  owner?.[owner.isStrict ? 'faults' : 'stubFaults'].push(error)
  client.fail(error)
}
