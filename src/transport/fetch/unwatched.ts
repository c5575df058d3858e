// Finds out whether anyone but the caller could tell that a fetch skipped the socket.
import diagnostics from 'node:diagnostics_channel'
import * as undici from '../internals/undici.ts'
import { isSocketMockOn } from '../neighbours/socket-mocks.ts'
import { unpatched } from '../patches.ts'

interface Agent extends undici.Dispatcher {
  closed: boolean
  destroyed: boolean
  eventNames(): unknown[]
}

/** undici's diagnostics channels, each with the number of subscribers that are ours. */
const CHANNELS = Object.entries({
  'request:create': 1,
  'client:beforeConnect': 1,
  'client:connected': 1,
  'client:sendHeaders': 1,
  'request:bodySent': 0,
  'request:headers': 0,
  'request:trailers': 1,
}).map(([name, ours]) => ({ channel: diagnostics.channel(`undici:${name}`), ours }))

/** Whether someone else, such as a tracer, listens for undici's requests. */
const isObserved = (): boolean =>
  CHANNELS.some(({ channel, ours }) => channel.hasSubscribers && undici.subscriberCountOf(channel) !== ours)

/** The global dispatcher, if it is Node's own and no tracer or mock is at work below fetch. */
export function unwatchedAgent(): undici.Dispatcher | undefined {
  // Some frameworks bring their own Response. Reading the global also makes Node set up its dispatcher.
  if (!undici.isNodesResponse(Response)) return undefined
  const agent = undici.globalDispatcher() as Agent | undefined
  if (!agent || !undici.isPlainAgent(agent) || agent.closed || agent.destroyed) return undefined
  const isWrapped = !undici.isUndicisDispatch(unpatched(Reflect.get(agent, 'dispatch')))
  return isWrapped || agent.eventNames().length > 0 || isObserved() || isSocketMockOn() ? undefined : agent
}
