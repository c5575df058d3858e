// Mocks that give each request an agent of their own, as msw 2 and nock 14 do through @mswjs/interceptors.
import http from 'node:http'
import type net from 'node:net'
import type { Agent, RequestOptions } from '../upstream/agents.ts'

/** A mock's agent keeps the client's agent in `customAgent`, and uses it to connect when a request may pass. */
type MockAgent = Agent & { customAgent?: unknown }

/** If a mock's agent is not recognised, it is treated like any agent, and sees only forwarded requests. */
export const isMockAgent = (agent: Agent): boolean =>
  Object.hasOwn(agent, 'customAgent') && typeof Reflect.get(agent, 'onRequest') === 'function'

/** Sends what the mock lets pass to the socket from `connect`, which gets the client's agent if the mock has it. */
export function putBelow(
  mock: MockAgent,
  connect: (options: RequestOptions, own: Agent | undefined) => net.Socket,
): void {
  const own = mock.customAgent instanceof http.Agent ? (mock.customAgent as unknown as Agent) : undefined
  mock.customAgent = Object.assign(new http.Agent(), {
    createConnection: (options: RequestOptions) => connect(options, own),
  })
}
