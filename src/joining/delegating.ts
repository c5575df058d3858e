// The owner's side of the deputy: it sends each answer to be played, and passes on what comes back.
import type { Deputy, Source } from '../answering/blocked.ts'
import type { InsertedCassette } from '../cassette/inserted.ts'
import { NO_BYTES } from '../http/bytes.ts'
import { HttpHeaders } from '../http/headers.ts'
import type { Interaction } from '../http/messages.ts'
import { answering, type Link } from '../transport/joining/link.ts'
import type { LinkedExchange } from '../transport/joining/linked-exchange.ts'
import { LinkedPeer } from '../transport/joining/linked-peer.ts'
import { feed } from '../transport/joining/linked-sink.ts'
import type { ClientTraits, ConversationQuestions, Place, Task } from './deputy.ts'

/** The deputy has no use for a request. */
const NO_REQUEST = { method: '', uri: '', headers: new HttpHeaders(), body: NO_BYTES }

/** Keeps what decides the order among answers. */
const outlineOf = ({ id, test, messages }: Interaction): Interaction => ({
  request: NO_REQUEST,
  id,
  test,
  ...(messages && { messages: [] }),
  // With an end to wait for, no step of any answer is skipped.
  endAfter: [],
})

export function deputyBehind(link: () => Link): Deputy {
  const numbers = new WeakMap<InsertedCassette, number>()
  let lastNumber = 0

  function placeOf({ cassette, replayable: { number } }: Source): Place {
    if (numbers.has(cassette)) return { cassette: numbers.get(cassette)!, number }
    numbers.set(cassette, ++lastNumber)
    const causes = cassette.replayIndex.replayables
      .filter(({ interaction }) => interaction.id !== undefined)
      .map((each) => ({ number: each.number, interaction: outlineOf(each.interaction) }))
    return { cassette: lastNumber, number, causes }
  }

  const taskFor = (interaction: Interaction, source: Source | undefined): Task => ({
    interaction: { ...interaction, request: NO_REQUEST },
    speed: source?.cassette.options.speed ?? 1,
    place: source && placeOf(source),
  })

  return {
    play(interaction, active, client, source) {
      const exchange = active.exchange as LinkedExchange
      const channel = link().open()
      exchange.needsEventLoop = false
      const { method, takesContent } = client
      const traits: ClientTraits = { method, takesContent, speaksHttp2: exchange.speaksHttp2 }
      channel.send('ask', 'play', [taskFor(interaction, source), traits])
      feed(channel.on({ stayOpen: () => client.stayOpen() }), client, () => channel.finish())
      exchange.onAbort(() => {
        channel.send('abort', false)
        channel.finish()
      })
    },
    converse(conversation, source) {
      const { messages } = conversation
      const channel = link().open()
      const answers = {
        matches: (live, position) => conversation.matches(live, messages[position]!),
        restored: (position) => conversation.restored(messages[position]!),
        onMiss: (live, position) => conversation.onMiss(live, position),
      } satisfies {
        [Name in keyof ConversationQuestions]: (...args: Parameters<ConversationQuestions[Name]>) => unknown
      }
      channel.send('ask', 'converse', [taskFor(source.replayable.interaction, source)])
      return new LinkedPeer(channel.on({ ask: answering(channel, answers) }))
    },
  }
}
