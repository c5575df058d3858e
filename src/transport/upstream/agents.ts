// What node:http and its agents know of each other.
import http from 'node:http'
import type net from 'node:net'

export type RequestOptions = http.RequestOptions & {
  servername?: string
  rejectUnauthorized?: boolean
  httpValidation?: string
}

/** All that a ClientRequest asks of an agent. */
export interface Agent {
  addRequest: (request: http.ClientRequest, options: RequestOptions) => void
  keepAlive?: boolean
  options?: { timeout?: number; rejectUnauthorized?: boolean }
  freeSockets?: Partial<Record<string, net.Socket[]>>
}

/** A request as Node hands it to its agent. With `createConnection` there is no agent. */
export interface AgentCall {
  request: http.ClientRequest
  options: RequestOptions
  agent: Agent | undefined
}

/** Returns a view of `agent` in which some members are replaced. The agent itself is not changed. */
export function agentWith(agent: Agent | undefined, own: Pick<Agent, 'addRequest'> & { protocol?: string }): Agent {
  if (!agent) return own
  return new Proxy(agent, { get: (target, key): unknown => Reflect.get(Object.hasOwn(own, key) ? own : target, key) })
}

/** Returns the prototype of Node's own class, even if a mock has put a subclass in `http.ClientRequest`. */
export function clientRequestPrototype(): http.ClientRequest {
  let prototype: object = http.ClientRequest.prototype
  for (let base = prototype; 'onSocket' in base; base = Object.getPrototypeOf(base) as object) prototype = base
  return prototype as http.ClientRequest
}
