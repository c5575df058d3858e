// Mocks that give each request an agent of their own, as msw 2 and nock 14 do through @mswjs/interceptors.
import http from 'node:http'
import type net from 'node:net'
import type { Agent, RequestOptions } from '../upstream/agents.ts'

/** It keeps the client's agent in `customAgent`, and asks that for a connection when it lets a request pass. */
type MockAgent = Agent & { customAgent?: unknown }

/** An agent that is not known as such is asked only for forwarded requests, like any other. */
export const isMockAgent = (agent: Agent): boolean =>
  Object.hasOwn(agent, 'customAgent') && typeof Reflect.get(agent, 'onRequest') === 'function'

/** What the mock lets pass goes to the socket that `connect` makes. That gets the client's agent, if the mock would use it. */
export function putBelow(
  mock: MockAgent,
  connect: (options: RequestOptions, own: Agent | undefined) => net.Socket,
): void {
  const own = mock.customAgent instanceof http.Agent ? (mock.customAgent as unknown as Agent) : undefined
  mock.customAgent = Object.assign(new http.Agent(), {
    createConnection: (options: RequestOptions) => connect(options, own),
  })
}
