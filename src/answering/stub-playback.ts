// Plays a stub's answer to a client.
import { actingDeputy, refuseAsBlocked } from './blocked.ts'
import { play } from './playback.ts'
import type { WaitingClient } from '../http/exchange.ts'
import { hasBody, type HttpRequest, type Interaction, type ResponseHead } from '../http/messages.ts'
import type { ActiveRequest } from '../scopes/active-request.ts'
import { reportStubFault } from '../scopes/problems.ts'
import type { Outcome } from '../stubs/responses.ts'
import type { Stub } from '../stubs/stub.ts'
import { toError } from '../support/errors.ts'

async function playStream(head: ResponseHead, stream: AsyncIterable<Buffer>, client: WaitingClient): Promise<void> {
  client.start(head)
  try {
    for await (const chunk of hasBody(client.method, head.status) ? stream : []) {
      if (client.isOver) return
      await client.write(chunk)
      await client.wait(0)
    }
  } catch (error) {
    // An error in the stub's stream is played as a broken connection.
    return client.fail(toError(error))
  }
  client.end()
}

function interactionOf(request: HttpRequest, outcome: Exclude<Outcome, { kind: 'error' }>): Interaction {
  return outcome.kind === 'hang'
    ? { request, unfinished: true }
    : { request, response: outcome.response, latency: outcome.delay }
}

async function playOutcome(stub: Stub, request: HttpRequest, client: WaitingClient): Promise<void> {
  const outcome = await stub.answer(request)
  if (outcome.kind === 'error') return client.fail(outcome.error)
  if (outcome.kind === 'hang' || !outcome.stream) return await play(interactionOf(request, outcome), client, 1)
  client.connected()
  await client.wait(outcome.delay)
  if (!client.isOver) await playStream(outcome.response, outcome.stream, client)
}

export function playStub(stub: Stub, request: HttpRequest, active: ActiveRequest, client: WaitingClient): void {
  const onFault = (fault: unknown): void => reportStubFault(toError(fault), active, client)
  const deputy = actingDeputy()
  if (!deputy) return void playOutcome(stub, request, client).catch(onFault)
  try {
    const outcome = stub.answerAtOnce(request)
    if (!outcome) refuseAsBlocked(request, "a stub's function, stream or Response", active, client)
    else if (outcome.kind === 'error') client.fail(outcome.error)
    else deputy.play(interactionOf(request, outcome), active, client)
  } catch (fault) {
    onFault(fault)
  }
}
