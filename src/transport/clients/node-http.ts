// Intercepts node:http and node:https. A request gets a virtual socket in place of a socket from its agent. The agent
// is only asked if the request is forwarded.
import http from 'node:http'
import type { Answerer, PendingRequest } from '../../http/exchange.ts'
import { originFor } from '../../http/url.ts'
import { https } from '../../support/lazy.ts'
import { checkRequestOn } from '../internals/sockets.ts'
import { askingMockFirst } from '../neighbours/ask-mock-first.ts'
import { isMockAgent, putBelow } from '../neighbours/mock-agents.ts'
import { beginUnannounced, type Upstream } from '../open-exchange.ts'
import { inUpstream, type Patches } from '../patches.ts'
import { AgentSocket } from '../upstream/agent-socket.ts'
import { agentWith, clientRequestPrototype, type Agent, type AgentCall } from '../upstream/agents.ts'
import { BorrowedSockets } from './borrowed-sockets.ts'
import { hasOwnAddRequest, heldForAgent, runOwnAddRequest, type SocketSource } from './own-add-request.ts'
import { VirtualPool, type PooledSocket } from './virtual-pool.ts'

function setAgent(request: http.ClientRequest, agent: Agent | undefined): void {
  Object.defineProperty(request, 'agent', { value: agent, writable: true, enumerable: true, configurable: true })
}

export function interceptNodeHttp(patches: Patches, answerer: Answerer): void {
  const pool = new VirtualPool()
  const borrowed = new BorrowedSockets()
  patches.onUndo(() => pool.close())
  patches.onUndo(() => borrowed.close())

  function begin(request: http.ClientRequest): PendingRequest {
    const pending = answerer.begin()
    request.once('close', () => pending.cancel())
    return pending
  }

  function socketFor(call: AgentCall, source: SocketSource, pending: PendingRequest): PooledSocket {
    const { request, options } = call
    const { method, protocol, shouldKeepAlive } = request
    const upstream: Upstream = (outgoing, sink) => {
      const real = new AgentSocket(outgoing, sink)
      borrowed.tie(real, socket, method)
      if (typeof source === 'function') source(real)
      else real.askAgent(source, { ...options, protocol }, shouldKeepAlive && !request.hasHeader('connection'))
      return () => real.destroy()
    }
    const isSecure = protocol === 'https:'
    const port = options.socketPath && !options.port ? (isSecure ? 443 : 80) : Number(options.port)
    const origin = originFor(isSecure, options.host ?? 'localhost', port)
    const socket = pool.socketFor(call, origin, () => ({ method, origin, upstream, pending: beginUnannounced() }))
    socket.peer.expect(askingMockFirst({ method, origin, upstream, pending }))
    return socket
  }

  function assignSocket(call: AgentCall, source: SocketSource, pending = begin(call.request)): void {
    const { request, options, agent } = call
    const socket = socketFor(call, source, pending)
    const timeout = options.timeout ?? agent?.options?.timeout
    if ((timeout ?? 0) !== (socket.timeout ?? 0)) socket.setTimeout(timeout ?? 0)
    checkRequestOn(request)
    request.onSocket(socket)
  }

  function addBelowMock({ request, options }: AgentCall, mock: Agent, pending: PendingRequest): void {
    // The mock's socket has no handle, like ours, and Node adds a listener at each read of such a socket.
    request.prependOnceListener('socket', (socket) => socket.setMaxListeners(0).once('data', () => pending.cancel()))
    const plainAgent = (): Agent => new (request.protocol === 'https:' ? https() : http).Agent() as unknown as Agent
    putBelow(mock, (given, own) =>
      socketFor({ request, options: given, agent: undefined }, own ?? plainAgent(), pending),
    )
    mock.addRequest(request, options)
  }

  function addRequest(call: AgentCall): void {
    const { request, options, agent } = call
    setAgent(request, agent)
    if (!agent) return assignSocket(call, undefined)
    // The CONNECT of a proxy agent belongs to the request in its tunnel, and is not decided by itself.
    if (request.method === 'CONNECT' && heldForAgent({ connect: () => agent.addRequest(request, options) })) return
    if (!isMockAgent(agent) && !hasOwnAddRequest(agent)) return assignSocket(call, agent)
    const pending = begin(request)
    try {
      if (isMockAgent(agent)) addBelowMock(call, agent, pending)
      else runOwnAddRequest(patches, call, (...args) => assignSocket(...args, pending))
    } catch (error) {
      pending.cancel()
      throw error
    }
  }

  // The constructor assigns `agent` before it uses it. That is the one place that every request passes,
  // whichever way node:http was imported and whatever class its agent has.
  patches.define(clientRequestPrototype(), 'agent', {
    get: () => undefined,
    set(this: http.ClientRequest, agent: Agent | undefined) {
      if (inUpstream() || !patches.isOn) return setAgent(this, agent)
      setAgent(this, agentWith(agent, { addRequest: (request, options) => addRequest({ request, options, agent }) }))
    },
  })
}
