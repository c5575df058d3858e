import { joinChunks } from '../../http/bytes.ts'
import { soon } from '../../support/clock.ts'
import { Gate } from '../gate.ts'
import type { ClientEnd } from './virtual-socket.ts'

const LARGEST_PACKET = 2 ** 16

/** Bytes on their way to a client. What is sent in one go arrives as one packet, as it did from the server. */
export class Outbox {
  readonly #client: ClientEnd
  #waiting: Buffer[] = []
  #size = 0
  #isBehind = false
  readonly #backlog = new Gate()

  constructor(client: ClientEnd) {
    this.#client = client
  }

  /** Returns a promise when the client is behind. */
  send(bytes: Buffer): Promise<void> | undefined {
    if (this.#waiting.push(bytes) === 1) soon(() => this.flush())
    this.#size += bytes.length
    return this.#isBehind || this.#size >= LARGEST_PACKET ? this.#backlog.shut() : undefined
  }

  flush(): void {
    if (this.#waiting.length === 0) return
    const packet = joinChunks(this.#waiting)
    this.#waiting = []
    this.#size = 0
    this.#isBehind = true
    if (this.#client.deliver(packet)) this.catchUp()
  }

  /** Lets the sender go on, because the client wants more or has gone. */
  catchUp(): void {
    this.#isBehind = false
    this.#backlog.open()
  }
}
