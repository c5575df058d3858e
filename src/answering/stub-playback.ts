// Plays a stub's answer to a client.
import { play } from './playback.ts'
import type { WaitingClient } from '../http/exchange.ts'
import { hasBody, type HttpRequest, type ResponseHead } from '../http/messages.ts'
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

export async function playStub(stub: Stub, request: HttpRequest, client: WaitingClient): Promise<void> {
  const outcome = await stub.answer(request)
  if (outcome.kind === 'hang') return await play({ request, unfinished: true }, client, 1)
  if (outcome.kind === 'error') return client.fail(outcome.error)
  const { response, stream, delay } = outcome
  if (!stream) return await play({ request, response, latency: delay }, client, 1)
  client.connected()
  await client.wait(delay)
  if (!client.isOver) await playStream(response, stream, client)
}
