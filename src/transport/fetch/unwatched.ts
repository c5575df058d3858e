// Whether anyone but the caller could tell that a fetch skipped the socket.
import diagnostics from 'node:diagnostics_channel'
import * as undici from '../internals/undici.ts'
import { isSocketMockOn } from '../neighbours/socket-mocks.ts'
import { unpatched } from '../patches.ts'

interface Agent extends undici.Dispatcher {
  closed: boolean
  destroyed: boolean
  eventNames(): unknown[]
}

function untouchedAgent(): Agent | undefined {
  // Some frameworks bring a Response of their own. Reading it also makes Node set up its dispatcher.
  if (!undici.isNodesResponse(Response)) return undefined
  const agent = undici.globalDispatcher() as Agent | undefined
  if (!agent || !undici.isPlainAgent(agent)) return undefined
  const isUntouched =
    undici.isUndicisDispatch(unpatched(Reflect.get(agent, 'dispatch'))) &&
    !agent.closed &&
    !agent.destroyed &&
    agent.eventNames().length === 0
  return isUntouched ? agent : undefined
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
  const agent = untouchedAgent()
  return agent && !isObserved() && !isSocketMockOn() ? agent : undefined
}
