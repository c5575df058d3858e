import { addTo } from '../../support/values.ts'
import { setRequestOn } from '../internals/sockets.ts'
import type { Agent, AgentCall } from '../upstream/agents.ts'
import { Http1Connection, type Expectation } from '../wire/http1-connection.ts'
import { VirtualSocket } from '../wire/virtual-socket.ts'

export type PooledSocket = VirtualSocket & { peer: Http1Connection }

/** Keeps the virtual sockets of node:http alive for each agent, as the agent would keep real sockets. */
export class VirtualPool {
  readonly #idle = new Map<Agent, Map<string, PooledSocket[]>>()
  #isClosed = false

  socketFor({ request, options, agent }: AgentCall, origin: string, unannounced: () => Expectation): PooledSocket {
    const key = `${origin} ${options.socketPath ?? ''}`
    const idle = (agent && this.#idle.get(agent)?.get(key)) ?? []
    for (let socket = idle.pop(); socket; socket = idle.pop()) {
      if (!socket.writable || socket.peer.isClosing) continue
      request.reusedSocket = true
      return socket.ref()
    }

    const host = options.host ?? 'localhost'
    const opened = new VirtualSocket({
      host,
      port: options.socketPath ? undefined : Number(options.port),
      servername: request.protocol === 'https:' ? (options.servername ?? host) : undefined,
      rejectUnauthorized: agent?.options?.rejectUnauthorized ?? options.rejectUnauthorized,
    })
    const socket = Object.assign(opened, { peer: new Http1Connection(opened, unannounced) })
    socket.on('error', () => {})
    socket.on('timeout', () => agent && this.#idle.get(agent)?.get(key)?.includes(socket) && socket.destroy())
    socket.on('free', () => {
      socket.peer.startOver()
      if (this.#isClosed || !agent?.keepAlive || !socket.writable) return void socket.destroy()
      const idleFor = agent.options?.timeout ?? 0
      if (socket.timeout !== idleFor) socket.setTimeout(idleFor)
      setRequestOn(socket, null)
      if (!this.#idle.has(agent)) this.#idle.set(agent, new Map())
      addTo(this.#idle.get(agent)!, key, socket)
    })
    return socket.startConnecting()
  }

  /** Closes the idle sockets. A socket that is in use closes when it comes back. */
  close(): void {
    this.#isClosed = true
    for (const byOrigin of this.#idle.values()) for (const socket of [...byOrigin.values()].flat()) socket.destroy()
    this.#idle.clear()
  }
}
