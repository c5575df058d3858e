// A connection between two processes or threads. It carries many channels, one for each request or question.
import { isBlocked, setImmediate, soon } from '../../support/clock.ts'
import type { Messages } from './messages.ts'
import { pack, PacketReader, unpack } from './packets.ts'

type Message = [channel: number, name: keyof Messages, ...args: unknown[]]
export type Handlers = Partial<Messages>

/** A connection can still fail after its response, so the latest channels go on listening when they are finished. */
const FINISHED_KEPT = 32

/** The messages about one thing. */
export class Channel {
  readonly link: Link
  readonly id: number
  readonly handlers: Handlers = {}
  /** Runs if the link ends before the channel is finished. */
  onBreak: (reason: string | undefined) => void = () => {}

  constructor(link: Link, id: number) {
    this.link = link
    this.id = id
  }

  send<Name extends keyof Messages>(name: Name, ...args: Parameters<Messages[Name]>): void {
    this.link.send([this.id, name, ...args])
  }

  on(handlers: Handlers): this {
    Object.assign(this.handlers, handlers)
    return this
  }

  finish(): void {
    this.link.finish(this)
  }
}

interface Ends {
  isOwner: boolean
  write(packet: Buffer): void
  /** Returns the handlers for a channel that the other side opens. */
  accept?(channel: Channel): Handlers
  /** Hears whether any channel is open. */
  onBusy?(isBusy: boolean): void
}

/** One side of a connection. What is sent in one go is received in one go, and in a turn of its own, as from a network. */
export class Link {
  isClosed = false
  readonly #ends: Ends
  readonly #reader = new PacketReader()
  readonly #open = new Map<number, Channel>()
  readonly #finished = new Map<number, Channel>()
  readonly #arrived: (() => void)[] = []
  #unsent: Message[] = []
  #isTurnUsed = false
  #lastId: number
  #reason: string | undefined

  constructor(ends: Ends) {
    this.#ends = ends
    // The owner's channels have even ids, and the joiner's have odd ids.
    this.#lastId = ends.isOwner ? 0 : -1
  }

  /** Opens a channel. `id` is given for one that the other side has opened. */
  open(id = (this.#lastId += 2)): Channel {
    const channel = new Channel(this, id)
    if (this.isClosed) soon(() => channel.onBreak(this.#reason))
    else if (this.#open.set(id, channel).size === 1) this.#ends.onBusy?.(true)
    return channel
  }

  finish(channel: Channel): void {
    if (!this.#open.delete(channel.id)) return
    this.#finished.set(channel.id, channel)
    if (this.#finished.size > FINISHED_KEPT) this.#finished.delete(this.#finished.keys().next().value!)
    if (this.#open.size === 0) this.#ends.onBusy?.(false)
  }

  /** Resolves to the other side's answer, or to undefined if the link ends first. */
  ask<Answer>(name: string, ...args: unknown[]): Promise<Answer | undefined> {
    const channel = this.open()
    channel.send('ask', name, args)
    return new Promise<Answer | undefined>((resolve) => {
      channel.on({ reply: resolve as Messages['reply'] }).onBreak = () => resolve(undefined)
    }).finally(() => channel.finish())
  }

  send(message: Message): void {
    if (!this.isClosed && this.#unsent.push(message) === 1) soon(() => this.flush())
  }

  flush(): void {
    const messages = this.#unsent
    this.#unsent = []
    if (messages.length > 0 && !this.isClosed) this.#ends.write(pack(messages))
  }

  receive(bytes: Buffer): void {
    for (const packet of this.#reader.read(bytes))
      this.#arrived.push(() => unpack(packet).forEach((message) => this.#dispatch(message as Message)))
    this.catchUp()
  }

  /** Ends the link, after what has already arrived. */
  close(reason?: string): void {
    this.#arrived.push(() => {
      this.isClosed = true
      this.#reason ??= reason
      const channels = [...this.#open.values()]
      for (const list of [this.#open, this.#finished]) list.clear()
      for (const channel of channels) channel.onBreak(this.#reason)
    })
    this.catchUp()
  }

  /** Deals with what has arrived: with one packet in each turn, or with all of it if there are no turns. */
  catchUp(): void {
    while (isBlocked() && this.#arrived.length > 0) this.#arrived.shift()!()
    if (this.#isTurnUsed || this.#arrived.length === 0) return
    this.#isTurnUsed = true
    setImmediate(() => {
      this.#isTurnUsed = false
      this.catchUp()
    })
    this.#arrived.shift()!()
  }

  #dispatch([id, name, ...args]: Message): void {
    if (name === 'broken') return void (this.#reason = args[0] as string)
    let channel = this.#open.get(id) ?? this.#finished.get(id)
    if (!channel && (name === 'request' || name === 'ask') && this.#ends.accept) {
      channel = this.open(id)
      channel.on(this.#ends.accept(channel))
    }
    const handler = channel?.handlers[name] as ((...given: unknown[]) => void) | undefined
    handler?.(...args)
  }
}

/** Makes the handler that answers each question with the function of that name. */
export const answering = (channel: Channel, answers: object): Messages['ask'] => {
  const functions = answers as Record<string, (...args: unknown[]) => unknown>
  return (name, args) => channel.send('reply', functions[name]!(...args))
}
