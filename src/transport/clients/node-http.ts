// Intercepts node:http and node:https. A request gets a virtual socket in place of a socket from its agent. The agent
// is only asked if the request is forwarded.
import http from 'node:http'
import type net from 'node:net'
import type { Answerer, PendingRequest } from '../../http/exchange.ts'
import { originFor } from '../../http/url.ts'
import { soon } from '../../support/clock.ts'
import { https } from '../../support/lazy.ts'
import { checkRequestOn } from '../internals/sockets.ts'
import { askingMockFirst } from '../neighbours/ask-mock-first.ts'
import { isMockAgent, putBelow } from '../neighbours/mock-agents.ts'
import { beginUnannounced, PASS_THROUGH, type Upstream } from '../open-exchange.ts'
import { inUpstream, type Patches } from '../patches.ts'
import { AgentSocket } from '../upstream/agent-socket.ts'
import { agentWith, clientRequestPrototype, type Agent, type AgentCall } from '../upstream/agents.ts'
import { connectionOf } from './client-connection.ts'
import { hasOwnAddRequest, heldForAgent, runOwnAddRequest, type SocketSource } from './own-add-request.ts'
import { VirtualPool, type PooledSocket } from './virtual-pool.ts'

function setAgent(request: http.ClientRequest, agent: Agent | undefined): void {
  Object.defineProperty(request, 'agent', { value: agent, writable: true, enumerable: true, configurable: true })
}

/** Maps each real socket that is back in its agent's pool to the virtual socket that last used it. */
const partners = new WeakMap<net.Socket, PooledSocket | undefined>()

/** Frees or destroys the real socket with the virtual socket. If an idle real socket closes, its partner does too. */
function tieSockets(real: AgentSocket, socket: PooledSocket, method: string): void {
  const giveBack = (): void => {
    socket.peer.onClose = socket.onRefChange = undefined
    if (real.socket) partners.set(real.socket, socket)
    real.giveBack()
  }
  socket.prependOnceListener('free', giveBack).peer.onClose = () => real.destroy()
  real.onSocket = (opened) => {
    if (!partners.has(opened)) opened.once('close', () => partners.get(opened)?.peer.retire())
    partners.set(opened, undefined)
    socket.onRefChange = () => opened[socket.isRefd ? 'ref' : 'unref']?.()
    if (!socket.isRefd) soon(() => socket.onRefChange?.())
    // got opens a socket to learn the server's protocol, and then leaves that virtual socket in the agent's pool.
    const below = connectionOf(opened)
    below?.http1.expect({ method, origin: '', upstream: below.route.http1, pending: PASS_THROUGH })
  }
}

export function interceptNodeHttp(patches: Patches, answerer: Answerer): void {
  const pool = new VirtualPool()
  patches.onUndo(() => pool.close())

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
      tieSockets(real, socket, method)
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
