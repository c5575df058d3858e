// node:http and node:https. A request gets a virtual socket before its agent is asked for a real one, and the agent
// is only asked if the request is forwarded. So its CA, certificate, lookup, proxy and pool all apply unchanged.
import http from 'node:http'
import type { Answerer } from '../../http/exchange.ts'
import { originFor } from '../../http/url.ts'
import { https } from '../../support/lazy.ts'
import { addTo } from '../../support/values.ts'
import { Http1Connection, type Expectation } from '../wire/http1-connection.ts'
import { forwardHttp1, type OpenRequest } from '../upstream/http1-upstream.ts'
import { PASS_THROUGH, type Upstream } from '../open-exchange.ts'
import { inUpstream, type Patches } from '../patches.ts'
import { VirtualSocket } from '../wire/virtual-socket.ts'

type RequestOptions = http.RequestOptions & { servername?: string; rejectUnauthorized?: boolean }

/** All that a ClientRequest asks of an agent. */
interface Agent {
  addRequest: (request: http.ClientRequest, options: RequestOptions) => void
  keepAlive?: boolean
  options?: { timeout?: number; rejectUnauthorized?: boolean }
}

const agentPrototype = http.Agent.prototype as unknown as Agent

function withAddRequest(agent: Agent | undefined, addRequest: Agent['addRequest']): Agent {
  if (!agent) return { addRequest }
  return new Proxy(agent, {
    get: (target, key): unknown => (key === 'addRequest' ? addRequest : Reflect.get(target, key)),
  })
}

/** Such a subclass, a cookie jar for one, does its work on the request and leaves the connection to its base class. */
const extendsAddRequest = (agent: Agent | undefined): boolean =>
  agent instanceof http.Agent &&
  agent.addRequest !== agentPrototype.addRequest &&
  /\bsuper\.addRequest\b/.test(String(agent.addRequest))

function setAgent(request: http.ClientRequest, agent: Agent | undefined): void {
  Object.defineProperty(request, 'agent', { value: agent, writable: true, enumerable: true, configurable: true })
}

export function interceptNodeHttp(patches: Patches, answerer: Answerer): void {
  const idle = new Map<Agent, Map<string, VirtualSocket[]>>()
  patches.onUndo(() => {
    for (const pools of idle.values())
      for (const sockets of pools.values()) for (const socket of sockets) socket.destroy()
    idle.clear()
  })

  function socketFor(
    request: http.ClientRequest,
    options: RequestOptions,
    agent: Agent | undefined,
    expectation: Expectation,
  ): VirtualSocket {
    const key = `${expectation.origin} ${options.socketPath ?? ''}`
    const pool = (agent && idle.get(agent)?.get(key)) ?? []
    for (let socket = pool.pop(); socket; socket = pool.pop()) {
      if (!socket.writable || (socket.peer as Http1Connection).isClosing) continue
      request.reusedSocket = true
      return socket
    }

    const host = options.host ?? 'localhost'
    const socket = new VirtualSocket({
      host,
      port: options.socketPath ? undefined : Number(options.port),
      servername: request.protocol === 'https:' ? (options.servername ?? host) : undefined,
      rejectUnauthorized: agent?.options?.rejectUnauthorized ?? options.rejectUnauthorized,
    })
    socket.peer = new Http1Connection(socket, () => ({ ...expectation, pending: PASS_THROUGH }))
    socket.on('error', () => {})
    socket.on('free', () => {
      if (!patches.isOn || !agent?.keepAlive || !socket.writable) return void socket.destroy()
      Object.assign(socket.setTimeout(0), { _httpMessage: null })
      if (!idle.has(agent)) idle.set(agent, new Map())
      addTo(idle.get(agent)!, key, socket)
    })
    return socket.startConnecting()
  }

  function claim(
    request: http.ClientRequest,
    options: RequestOptions,
    agent: Agent | undefined,
    upstreamAgent = agent,
  ): void {
    const isSecure = request.protocol === 'https:'
    const open: OpenRequest = (own) => {
      const all = { ...options, auth: null, timeout: undefined, signal: undefined, ...own }
      const opened = (isSecure ? https() : http).request({ ...all, agent: upstreamAgent as http.Agent | undefined })
      // Some proxy agents turn keep-alive off on the request, which the client's own request never got to hear.
      const isOverruled = request.shouldKeepAlive && !opened.shouldKeepAlive && !request.hasHeader('connection')
      return isOverruled && !opened.headersSent ? opened.setHeader('Connection', 'close') : opened
    }
    const upstream: Upstream = (outgoing, sink) => forwardHttp1(open, outgoing, sink)
    const pending = answerer.begin()
    const port = options.socketPath && !options.port ? (isSecure ? 443 : 80) : Number(options.port)
    const expectation = {
      method: request.method,
      origin: originFor(isSecure, options.host ?? 'localhost', port),
      upstream,
      pending,
    }
    const socket = socketFor(request, options, agent, expectation)
    ;(socket.peer as Http1Connection).expect(expectation)
    const timeout = options.timeout ?? agent?.options?.timeout
    if (timeout) socket.setTimeout(timeout)
    request.once('close', () => pending.cancel())
    request.onSocket(socket)
  }

  const claimedAtBase = new WeakSet<http.ClientRequest>()
  patches.replace(
    agentPrototype,
    'addRequest',
    (addRequest) =>
      function (this: Agent, request, options) {
        if (!claimedAtBase.delete(request)) return addRequest.call(this, request, options)
        claim(request, options, this, withAddRequest(this, addRequest.bind(this)))
      },
  )

  // The constructor assigns `agent` before it uses it. That is the one place that every request passes,
  // whichever way node:http was imported and whatever class its agent has.
  patches.define(http.ClientRequest.prototype, 'agent', {
    get: () => undefined,
    set(this: http.ClientRequest, agent: Agent | undefined) {
      if (inUpstream() || !patches.isOn) return setAgent(this, agent)
      if (extendsAddRequest(agent)) {
        claimedAtBase.add(this)
        return setAgent(this, agent)
      }
      setAgent(
        this,
        withAddRequest(agent, (request, options) => {
          setAgent(request, agent)
          claim(request, options, agent ?? undefined)
        }),
      )
    },
  })
}
