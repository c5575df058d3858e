// The global fetch, for a plain request with a plain stored answer. That skips the socket, both HTTP parsers and most of
// fetch itself. Whatever could make a difference to the caller is passed on to Node's fetch.
import diagnostics from 'node:diagnostics_channel'
import type { Answerer } from '../../http/exchange.ts'
import type { HttpResponse } from '../../http/messages.ts'
import { elapsed, setImmediate } from '../../support/clock.ts'
import { plainRequest } from './fetch-request.ts'
import { responseFor } from './fetch-response.ts'
import { isSocketMockOn } from '../neighbours/socket-mocks.ts'
import { hiddenField, unpatched, type Patches } from '../patches.ts'

const GLOBAL_DISPATCHER = Symbol.for(`undici.globalDispatcher.${parseInt(process.versions.undici ?? '') >= 8 ? 2 : 1}`)

const isNodesFetch = (candidate: unknown): boolean => /fetchImpl|lazyUndici/.test(String(candidate))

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

interface Agent {
  dispatch: object
  closed: boolean
  destroyed: boolean
  eventNames(): unknown[]
}

const verdicts = new WeakMap<object, boolean>()

function judged<T extends object>(subject: T, judge: (subject: T) => boolean): boolean {
  if (!verdicts.has(subject)) verdicts.set(subject, judge(subject))
  return verdicts.get(subject)!
}

function isUntouched(): boolean {
  // Some frameworks bring a Response of their own. Reading it also makes Node set up its dispatcher.
  if (!judged(Response, (own) => String(own).includes('webidl.'))) return false
  const agent = Reflect.get(globalThis, GLOBAL_DISPATCHER) as Agent | undefined
  if (!agent || !judged(agent, isPlainAgent)) return false
  return (
    judged(unpatched(agent.dispatch), isUndicisDispatch) &&
    !agent.closed &&
    !agent.destroyed &&
    agent.eventNames().length === 0
  )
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

/** On these statuses fetch follows a redirect, sends again, or has no body to give. */
const isSpecialStatus = (status: number): boolean =>
  status < 200 || status > 599 || (status >= 300 && status < 400) || [204, 205, 401, 407, 421].includes(status)

const suitsFetch = ({ status, headers, decompressed }: HttpResponse): boolean =>
  !isSpecialStatus(status) &&
  (decompressed ? /^(?:gzip|br)$/ : /^$/).test(headers.get('content-encoding') ?? '') &&
  /^(?:chunked)?$/.test(headers.get('transfer-encoding') ?? '')

export function shortenFetch(patches: Patches, answerer: Answerer): void {
  if (!isNodesFetch(unpatched(globalThis.fetch))) return
  /** A fetch must not overtake an earlier one, and take the answer that was recorded for that. */
  let passedOn = 0

  patches.replace(globalThis, 'fetch', (fetch) => (...args) => {
    const startedAt = elapsed()
    const request =
      passedOn === 0 && isUntouched() && !isObserved() && !isSocketMockOn() ? plainRequest(fetch, args) : undefined
    const replay = request && answerer.replayAtOnce(request, suitsFetch)
    if (!replay) {
      passedOn++
      return fetch(...args).finally(() => passedOn--)
    }
    return new Promise((resolve) => {
      setImmediate(() => {
        replay.done()
        resolve(responseFor(request.uri, replay.response, startedAt))
      })
    })
  })
}
