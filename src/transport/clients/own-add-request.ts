// Subclasses of http.Agent with an `addRequest` of their own. That may work on the request, as a cookie jar does, so it
// has to run on replay too. It may also get a connection in any way, so the request never gets its socket, and those that
// it opens are held until it is known whether they are needed.
import { AsyncLocalStorage } from 'node:async_hooks'
import http from 'node:http'
import net from 'node:net'
import { setImmediate, soon } from '../../support/clock.ts'
import { once } from '../../support/lazy.ts'
import { startsRequest } from '../backstop.ts'
import { inUpstream, type Patches } from '../patches.ts'
import type { AgentSocket } from '../upstream/agent-socket.ts'
import { agentWith, type Agent, type RequestOptions } from '../upstream/agents.ts'

/** Gives a request its virtual socket. `connect` is called if it is forwarded. */
export type Claim = (options: RequestOptions, agent: Agent, connect: Agent | ((real: AgentSocket) => void)) => void

/** A connection that an agent is opening. `socket` is missing for a CONNECT request. */
interface Held {
  connect: () => void
  socket?: net.Socket
  port?: unknown
}

const basePrototype = http.Agent.prototype as unknown as Agent
const running = new AsyncLocalStorage<AgentRun | undefined>()
const runs = new WeakMap<http.ClientRequest, AgentRun>()

export const hasOwnAddRequest = (agent: Agent): boolean =>
  agent instanceof http.Agent && agent.addRequest !== basePrototype.addRequest

const firstWriteTo = (socket: net.Socket | undefined): Buffer | string | undefined =>
  (socket as { writableBuffer?: { chunk: Buffer | string }[] } | undefined)?.writableBuffer?.[0]?.chunk

/** One call of such an `addRequest`, which lasts until the agent shows how it will connect. */
class AgentRun {
  isHolding = true
  isClaimed = false
  readonly #request: http.ClientRequest
  readonly #agent: Agent
  readonly #options: RequestOptions
  readonly #claim: Claim
  readonly #held: Held[] = []
  #given: { socket: net.Socket | undefined; error: Error | undefined } | undefined
  #real: AgentSocket | undefined
  #isDiscarded = false

  constructor(request: http.ClientRequest, agent: Agent, options: RequestOptions, claim: Claim) {
    this.#request = request
    this.#agent = agent
    this.#options = options
    this.#claim = claim
    this.#catchSocket()
    request.once('close', () => this.isForwarded || this.#endUnforwarded())
  }

  get isForwarded(): boolean {
    return this.#real !== undefined
  }

  /** A connection that shows no sign of being for the request may be a database's, and must not stay dead. */
  #endUnforwarded(): void {
    this.#isDiscarded = true
    this.#given?.socket?.destroy()
    for (const { connect, socket, port } of this.#held.splice(0)) {
      if (!socket || socket.destroyed || Number(port) === Number(this.#options.port) || firstWriteTo(socket)) continue
      // If it was for the request after all, the agent must not fail one that is over.
      this.#request.removeAllListeners('error').on('error', () => {})
      socket.on('error', () => {})
      connect()
    }
  }

  #catchSocket(): void {
    this.#request.onSocket = (socket: net.Socket | undefined, error?: Error): void => {
      this.#given = { socket: socket?.on('error', () => {}), error }
      if (this.#isDiscarded) socket?.destroy()
      this.#passOn()
      this.#claimSoon()
    }
  }

  #passOn(): void {
    if (!this.#real || !this.#given) return
    const { socket, error } = this.#given
    if (socket && !error) this.#real.sendOn(socket, this.#request, this.#options)
    else this.#real.fail(error!)
  }

  /** Outside the run's async context, which the client's own listeners would otherwise inherit. */
  claim(options: RequestOptions, agent: Agent, connect: Parameters<Claim>[2]): void {
    if (this.isClaimed) return
    this.isClaimed = true
    Reflect.deleteProperty(this.#request, 'onSocket')
    running.run(undefined, () => this.#claim(options, agent, connect))
    this.#catchSocket()
  }

  /** Once the agent has done the rest of its synchronous work on the request. */
  readonly #claimSoon = once(() => {
    soon(() => this.claim(this.#options, this.#agent, (real) => this.#release(real)))
    setImmediate(() => (this.isHolding = false))
  })

  hold(held: Held): void {
    this.#held.push(held)
    soon(() => {
      if (!this.#held.includes(held)) return
      const written = firstWriteTo(held.socket)
      if (written === undefined || startsRequest(written)) return this.#claimSoon()
      // It speaks another protocol, so it is not for the request.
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

/** Puts off a connection if the calling code is such an agent. False if it is not. */
export function heldForAgent(held: Held): boolean {
  const run = inUpstream() ? undefined : running.getStore()
  if (run?.isHolding) run.hold(held)
  return run?.isHolding === true
}

/** Put on anew for each run if need be, as a mock that stops puts back what it had found. */
function watchWaysToConnect(patches: Patches): void {
  patches.keepReplaced(
    basePrototype,
    'addRequest',
    (addRequest) =>
      function (this: Agent, request, options) {
        const run = runs.get(request)
        if (!run || run.isForwarded) return addRequest.call(this, request, options)
        // The request's own connection is the base class's business, so all others are for something else.
        run.stopHolding()
        run.claim(options, this, agentWith(this, { addRequest: addRequest.bind(this) }))
      },
  )
  patches.keepReplaced(
    net.Socket.prototype as { connect: (...args: never[]) => net.Socket },
    'connect',
    (connect) =>
      function (this: net.Socket, ...args) {
        const resume = (): void => {
          Object.assign(this, { connecting: false })
          if (!this.destroyed) connect.apply(this, args).uncork()
        }
        const [place] = (args as unknown[]).flat() as [{ port?: unknown } | undefined]
        if (!heldForAgent({ connect: resume, socket: this, port: place?.port ?? place }))
          return connect.apply(this, args)
        this.cork()
        return Object.assign(this, { connecting: true })
      },
  )
}

export function runOwnAddRequest(
  patches: Patches,
  request: http.ClientRequest,
  agent: Agent,
  options: RequestOptions,
  claim: Claim,
): void {
  watchWaysToConnect(patches)
  const run = new AgentRun(request, agent, options, claim)
  runs.set(request, run)
  running.run(run, () => agent.addRequest(request, options))
}
