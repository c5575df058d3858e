// Whether anyone but the caller could tell that a fetch skipped the socket.
import diagnostics from 'node:diagnostics_channel'
import { isSocketMockOn } from '../neighbours/socket-mocks.ts'
import { hiddenField } from '../../support/values.ts'
import { unpatched } from '../patches.ts'
import type { Dispatcher } from './held-dispatch.ts'

const GLOBAL_DISPATCHER = Symbol.for(`undici.globalDispatcher.${parseInt(process.versions.undici ?? '') >= 8 ? 2 : 1}`)

export const isNodesFetch = (candidate: unknown): boolean => /fetchImpl|lazyUndici/.test(String(candidate))

/** Whether this is undici's own `dispatch`, and no interceptor or wrapper. */
const isUndicisDispatch = (candidate: unknown): boolean => /this\[k(?:Intercepted)?Dispatch\]/.test(String(candidate))

/** Node's own default, or one that nothing tells from it. */
function isPlainAgent(agent: object): boolean {
  const prototype = Object.getPrototypeOf(agent) as object
  const options = hiddenField(agent, 'options')
  return (
    prototype.constructor.name === 'Agent' &&
    (hiddenField(agent, 'factory') as { name?: string } | undefined)?.name === 'defaultFactory' &&
    typeof options === 'object' &&
    Object.values(options!).every((value) => value === undefined || value === Infinity)
  )
}

interface Agent extends Dispatcher {
  closed: boolean
  destroyed: boolean
  eventNames(): unknown[]
}

const verdicts = new WeakMap<object, boolean>()

function judged<T extends object>(subject: T, judge: (subject: T) => boolean): boolean {
  if (!verdicts.has(subject)) verdicts.set(subject, judge(subject))
  return verdicts.get(subject)!
}

function untouchedAgent(): Agent | undefined {
  // Some frameworks bring a Response of their own. Reading it also makes Node set up its dispatcher.
  if (!judged(Response, (own) => String(own).includes('webidl.'))) return undefined
  const agent = Reflect.get(globalThis, GLOBAL_DISPATCHER) as Agent | undefined
  if (!agent || !judged(agent, isPlainAgent)) return undefined
  const isUntouched =
    judged(unpatched(Reflect.get(agent, 'dispatch')), isUndicisDispatch) &&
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
  CHANNELS.some(
    ({ channel, ours }) =>
      channel.hasSubscribers && (Reflect.get(channel, '_subscribers') as unknown[] | undefined)?.length !== ours,
  )

/** The global dispatcher, if it is Node's own and no tracer or mock is at work below fetch. */
export function unwatchedAgent(): Dispatcher | undefined {
  const agent = untouchedAgent()
  return agent && !isObserved() && !isSocketMockOn() ? agent : undefined
}
