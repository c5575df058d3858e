// Keeps our own work from tracers that listen on Node's diagnostics channels. They see the client's request, once.
import diagnostics from 'node:diagnostics_channel'
import { CallScoped, type Patches } from '../patches.ts'

interface Message {
  request?: object
  stream?: { session?: object }
}

const CHANNELS = [
  'http.client.request.created',
  ...['created', 'start', 'error', 'bodyChunkSent', 'bodySent', 'finish', 'close'].map(
    (name) => `http2.client.stream.${name}`,
  ),
  ...['created', 'start', 'error', 'finish', 'close'].map((name) => `http2.server.stream.${name}`),
].map((name) => diagnostics.channel(name))

/** The requests, streams and sessions that this package has made. */
const ours = new WeakSet<object>()
const isMakingOurs = new CallScoped<true>()

/** Hides the result of `make` from tracers. If the result is a session, its streams are hidden too. */
export function untraced<T extends object>(make: () => T): T {
  const made = isMakingOurs.during(true, make)
  ours.add(made)
  return made
}

function isOurs({ request, stream }: Message): boolean {
  const subject = stream ?? request
  // A stream has lost its session by the time that it closes.
  if (subject && (isMakingOurs.value || ours.has(stream?.session ?? subject))) ours.add(subject)
  return subject !== undefined && ours.has(subject)
}

export function hideFromTracers(patches: Patches): void {
  for (const channel of CHANNELS) {
    // The prototype is looked up each time, because a channel gets a new prototype with its first subscriber.
    const inherited = (): diagnostics.Channel => Object.getPrototypeOf(channel) as diagnostics.Channel
    patches.define(channel, 'publish', {
      value: (message: Message) => isOurs(message) || inherited().publish.call(channel, message),
      writable: true,
    })
  }
}
