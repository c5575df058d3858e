// Handles subclasses of http.Agent that override `addRequest`. The override may change the request, as a cookie jar
// does, so it has to run on replay too. It may also connect in any way. So the request never gets the agent's socket,
// and the connections that the agent opens are held until it is known whether the request is forwarded.
import { AsyncLocalStorage } from 'node:async_hooks'
import http from 'node:http'
import net from 'node:net'
import { setImmediate, soon } from '../../support/clock.ts'
import { once } from '../../support/lazy.ts'
import { startsRequest } from '../backstop.ts'
import { firstWriteTo } from '../internals/sockets.ts'
import { inUpstream, type Patches } from '../patches.ts'
import type { AgentSocket } from '../upstream/agent-socket.ts'
import { agentWith, type Agent, type AgentCall } from '../upstream/agents.ts'

/** Where a real socket comes from: an agent, a function, or else `options.createConnection`. */
export type SocketSource = Agent | ((real: AgentSocket) => void) | undefined

/** Gives a request its virtual socket. `source` is used only if the request is forwarded. */
type AssignSocket = (call: AgentCall, source: SocketSource) => void

/** A connection that an agent is opening. `socket` is missing for a CONNECT request. */
interface Held {
  connect: () => void
  socket?: net.Socket
  port?: unknown
}

const basePrototype = http.Agent.prototype as unknown as Agent
const socketPrototype = net.Socket.prototype as { connect: (...args: never[]) => net.Socket }
const running = new AsyncLocalStorage<AgentRun | undefined>()
const runs = new WeakMap<http.ClientRequest, AgentRun>()

export const hasOwnAddRequest = (agent: Agent): boolean =>
  agent instanceof http.Agent && agent.addRequest !== basePrototype.addRequest

/** One call of an agent's own `addRequest`, which lasts until the agent shows how it will connect. */
class AgentRun {
  isHolding = true
  #isAssigned = false
  readonly #call: AgentCall
  readonly #assignSocket: AssignSocket
  readonly #held: Held[] = []
  #given: { socket: net.Socket | undefined; error: Error | undefined } | undefined
  #real: AgentSocket | undefined
  #isDiscarded = false

  constructor(call: AgentCall, assignSocket: AssignSocket) {
    this.#call = call
    this.#assignSocket = assignSocket
    this.#catchSocket()
    call.request.once('close', () => this.isForwarded || this.#endUnforwarded())
  }

  get isForwarded(): boolean {
    return this.#real !== undefined
  }

  /** Lets a held connection open if nothing ties it to the request, because it may be a database's. */
  #endUnforwarded(): void {
    this.#isDiscarded = true
    this.#given?.socket?.destroy()
    for (const { connect, socket, port } of this.#held.splice(0)) {
      if (!socket || socket.destroyed || Number(port) === Number(this.#call.options.port) || firstWriteTo(socket))
        continue
      // If the connection was for the request after all, the agent must not fail a request that is over.
      this.#call.request.removeAllListeners('error').on('error', () => {})
      socket.on('error', () => {})
      connect()
    }
  }

  #catchSocket(): void {
    this.#call.request.onSocket = (socket: net.Socket | undefined, error?: Error): void => {
      this.#given = { socket: socket?.on('error', () => {}), error }
      if (this.#isDiscarded) socket?.destroy()
      this.#passOn()
      this.#assignSoon()
    }
  }

  #passOn(): void {
    if (!this.#real || !this.#given) return
    const { socket, error } = this.#given
    if (socket && !error) this.#real.sendOn(socket, this.#call.request, this.#call.options)
    else this.#real.fail(error!)
  }

  /** Assigns the socket outside the run's async context, which the client's listeners would otherwise inherit. */
  assignSocket(call: AgentCall, source: SocketSource): void {
    if (this.#isAssigned) return
    this.#isAssigned = true
    Reflect.deleteProperty(this.#call.request, 'onSocket')
    running.run(undefined, () => this.#assignSocket(call, source))
    this.#catchSocket()
  }

  /** Assigns the socket once the agent has done the rest of its synchronous work on the request. */
  readonly #assignSoon = once(() => {
    soon(() => this.assignSocket(this.#call, (real) => this.#release(real)))
    setImmediate(() => (this.isHolding = false))
  })

  hold(held: Held): void {
    this.#held.push(held)
    soon(() => {
      if (!this.#held.includes(held)) return
      const written = firstWriteTo(held.socket)
      if (written === undefined || startsRequest(written)) return this.#assignSoon()
      // This connection speaks another protocol, so it is not for the request.
      this.#held.splice(this.#held.indexOf(held), 1)
      held.connect()
    })
  }

  #release(real: AgentSocket): void {
    this.#real = real
    this.stopHolding()
    this.#passOn()
  }

  stopHolding(): void {
    this.isHolding = false
    for (const { connect } of this.#held.splice(0)) connect()
  }
}

/** Holds a connection back if an agent's own `addRequest` is opening it. Returns whether it was held. */
export function heldForAgent(held: Held): boolean {
  const run = inUpstream() ? undefined : running.getStore()
  if (run?.isHolding) run.hold(held)
  return run?.isHolding === true
}

const reportingToRun = (addRequest: Agent['addRequest']): Agent['addRequest'] =>
  function (this: Agent, request, options) {
    const run = runs.get(request)
    if (!run || run.isForwarded) return addRequest.call(this, request, options)
    // The base class opens the request's own connection, so all held connections are for something else.
    run.stopHolding()
    run.assignSocket({ request, options, agent: this }, agentWith(this, { addRequest: addRequest.bind(this) }))
  }

const heldDuringRun = (connect: typeof socketPrototype.connect): typeof connect =>
  function (this: net.Socket, ...args) {
    const resume = (): void => {
      Object.assign(this, { connecting: false })
      if (!this.destroyed) connect.apply(this, args).uncork()
    }
    const [place] = (args as unknown[]).flat() as [{ port?: unknown } | undefined]
    if (!heldForAgent({ connect: resume, socket: this, port: place?.port ?? place })) return connect.apply(this, args)
    this.cork()
    return Object.assign(this, { connecting: true })
  }

export function runOwnAddRequest(patches: Patches, call: AgentCall, assignSocket: AssignSocket): void {
  // This is checked for each request, because a mock that stops puts back what it had found, which removes our patches.
  if (!patches.has(basePrototype.addRequest)) patches.replace(basePrototype, 'addRequest', reportingToRun)
  if (!patches.has(socketPrototype.connect)) patches.replace(socketPrototype, 'connect', heldDuringRun)
  const run = new AgentRun(call, assignSocket)
  runs.set(call.request, run)
  running.run(run, () => call.agent!.addRequest(call.request, call.options))
}
