// Lets a command reach a server by its URL, where there is no client whose agent could be used.
import http from 'node:http'
import { https } from '../../support/lazy.ts'
import type { Upstream } from '../open-exchange.ts'
import { AgentSocket } from './agent-socket.ts'
import type { Agent } from './agents.ts'

/** Only the origin of `url` counts. */
export function remote({ protocol, hostname, port }: URL): Upstream {
  const agent = (protocol === 'https:' ? https() : http).globalAgent as unknown as Agent
  const place = { protocol, hostname: hostname.replace(/^\[|\]$/g, ''), port }
  return (outgoing, sink) => {
    const socket = new AgentSocket(outgoing, sink)
    socket.onIdle = () => socket.giveBack()
    socket.askAgent(agent, place)
    return () => socket.destroy()
  }
}
