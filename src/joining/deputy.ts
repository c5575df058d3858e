// The deputy runs in the listener's thread, and plays the answers that the owner has chosen while it is blocked.
import { play } from '../answering/playback.ts'
import { SocketPlayback } from '../answering/websocket/socket-playback.ts'
import { Progress } from '../cassette/replay/progress.ts'
import type { WaitingClient } from '../http/exchange.ts'
import type { Interaction, SocketMessage } from '../http/messages.ts'
import { clearTimeout, LONGEST_TIMER_MS, setImmediate, setTimeout } from '../support/clock.ts'
import type { Channel, Handlers } from '../transport/joining/link.ts'
import { share } from '../transport/joining/linked-peer.ts'
import { sinkOn } from '../transport/joining/linked-sink.ts'

interface Numbered {
  number: number
  interaction: Interaction
}

/** The place of an answer in its cassette. */
export interface Place {
  cassette: number
  number: number
  /** The interactions that others wait for, without their content. They come with a cassette's first answer. */
  causes?: Numbered[]
}

export interface Task {
  interaction: Interaction
  speed: number
  place: Place | undefined
}

/** What playing needs to know of the client. */
export interface ClientTraits {
  method: string
  speaksHttp2: boolean
  takesContent: boolean | undefined
}

/** What only the owner can tell about a stored WebSocket. Its messages are named by their positions. */
export interface ConversationQuestions {
  matches(live: SocketMessage, position: number): boolean
  restored(position: number): SocketMessage
  onMiss(live: SocketMessage, position: number): boolean
}

/** A blocked test uses few cassettes at a time. */
const CASSETTES_KEPT = 16
const cassettes = new Map<number, { progress: Progress; causes: Numbered[] }>()

function orderOf({ place, interaction }: Task): { progress: Progress; self: Numbered } {
  if (place?.causes) cassettes.set(place.cassette, { progress: new Progress(place.causes), causes: place.causes })
  if (cassettes.size > CASSETTES_KEPT) cassettes.delete(cassettes.keys().next().value!)
  const { progress = new Progress([]), causes = [] } = (place && cassettes.get(place.cassette)) ?? {}
  const self = causes.find(({ number }) => number === place?.number) ?? { number: place?.number ?? 0 }
  return { progress, self: Object.assign(self, { interaction }) }
}

function waitFor(milliseconds: number, until?: Promise<void>): Promise<void> {
  return new Promise((resolve) => {
    if (milliseconds <= 0) return void setImmediate(resolve)
    const timer = setTimeout(resolve, Math.min(milliseconds, LONGEST_TIMER_MS))
    void until?.then(() => setImmediate(() => resolve(clearTimeout(timer))))
  })
}

async function playTask(channel: Channel, task: Task, traits: ClientTraits): Promise<void> {
  const { progress, self } = orderOf(task)
  const finish = (): void => {
    client.isOver = true
    channel.finish()
  }
  const client = {
    ...sinkOn(channel, traits.speaksHttp2, finish),
    ...traits,
    isOver: false as boolean,
    wait: waitFor,
    stayOpen: () => channel.send('stayOpen'),
  } satisfies WaitingClient
  channel.on({ abort: finish })
  const reach = (step: number): void => progress.reach(self, step)
  reach(0)
  await play(task.interaction, client, task.speed, {
    hold: (causes, waited) => progress.hold(self, causes, waitFor, waited),
    reach,
  }).catch((fault: Error) => client.fail(fault))
  reach(Infinity)
}

function converse(channel: Channel, task: Task): void {
  const { progress, self } = orderOf(task)
  const { messages = [] } = task.interaction
  const replies: ((value: unknown) => void)[] = []
  channel.on({ reply: (value) => replies.shift()!(value) })
  const ask = <Name extends keyof ConversationQuestions>(
    name: Name,
    ...args: Parameters<ConversationQuestions[Name]>
  ): Promise<ReturnType<ConversationQuestions[Name]>> => {
    channel.send('ask', name, args)
    return new Promise((resolve) => replies.push(resolve as (value: unknown) => void))
  }
  progress.reach(self, 0)
  const server = new SocketPlayback({
    messages,
    speed: task.speed,
    hold: (causes, wait, waited) => progress.hold(self, causes, wait, waited),
    reach: (step) => progress.reach(self, step),
    matches: (live, stored) => ask('matches', live, messages.indexOf(stored)),
    restored: (stored) => ask('restored', messages.indexOf(stored)),
    onMiss: (live, position) => ask('onMiss', live, position),
  })
  share(
    server.once('close', () => progress.reach(self, Infinity)),
    channel,
  )
}

export const deputy = (channel: Channel): Handlers => ({
  ask(name, [task, traits]) {
    if (name === 'play') void playTask(channel, task as Task, traits as ClientTraits)
    else converse(channel, task as Task)
  },
})
