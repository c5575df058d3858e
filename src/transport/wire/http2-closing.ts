// Decides when an HTTP/2 client hears that the server is closing the connection.
import type { GoAway } from '../../http/messages.ts'
import { clearTimeout, setTimeout, severalTurns } from '../../support/clock.ts'
import { Gate } from '../gate.ts'
import type { Http2Outlet } from './http2-outlet.ts'

export const LARGEST_STREAM_ID = 2 ** 31 - 1

/** A stream that a stub or another recording answers will never reach the GOAWAY. */
const LONGEST_WAIT_FOR_STREAMS_MS = 100

/**
 * One GOAWAY of the server is a part of every exchange that was open at the time. Some clients drop the connection at
 * a GOAWAY, so it is sent once each open stream has ended, or has got to that point of its own answer.
 */
export class Http2Closing {
  readonly #outlet: Http2Outlet
  readonly #open = new Set<number>()
  readonly #waiting = new Map<number, GoAway>()
  readonly #sent = new Gate()
  #timer: NodeJS.Timeout | undefined
  #lastOpened = 0
  #lastEnded = 0
  #lastPromised = LARGEST_STREAM_ID
  #whenIdle: (() => void)[] = []

  constructor(outlet: Http2Outlet) {
    this.#outlet = outlet
  }

  get isIdle(): boolean {
    return this.#open.size === 0
  }

  onOpen(id: number): void {
    if (id <= this.#lastOpened) return
    this.#open.add((this.#lastOpened = id))
    this.#whenIdle = []
  }

  onClose(id: number): void {
    if (!this.#open.delete(id)) return
    if (!this.#waiting.get(id)?.refused) this.#lastEnded = Math.max(this.#lastEnded, id)
    this.#sendIfReady()
    if (this.isIdle) for (const task of this.#whenIdle.splice(0)) this.whenIdle(task)
  }

  /** Runs `task` once no stream is open. If the client opens a stream first, it is not waiting, and `task` is dropped. */
  whenIdle(task: () => void): void {
    const last = this.#lastOpened
    if (this.isIdle) this.#outlet.betweenFrames(() => last === this.#lastOpened && task())
    else this.#whenIdle.push(task)
  }

  /** Ends the connection as a server does that closes its socket. */
  hangUp(): void {
    this.#outlet.betweenFrames(() => this.#outlet.hangUp())
  }

  hangUpWhenIdle(): void {
    this.whenIdle(() => this.#outlet.hangUp())
  }

  /** For a GOAWAY that came when no stream was open. */
  goAwayWhenIdle(goAway: GoAway): void {
    this.whenIdle(() => this.#send(goAway, this.#lastOpened))
  }

  /** Resolves once the client has the GOAWAY. */
  goAwayDuring(id: number, goAway: GoAway): Promise<void> | undefined {
    if (!this.#open.has(id)) return undefined
    const sent = this.#sent.shut()
    this.#waiting.set(id, goAway)
    this.#timer ??= setTimeout(() => void this.#stopWaiting(), LONGEST_WAIT_FOR_STREAMS_MS)
    this.#sendIfReady()
    return sent
  }

  async #stopWaiting(): Promise<void> {
    const timer = this.#timer
    // On a busy machine the time may pass while the other streams are only some turns behind.
    await severalTurns().then(severalTurns)
    if (this.#timer === timer) this.#sendWaiting()
  }

  #sendIfReady(): void {
    if (this.#timer && [...this.#open].every((id) => this.#waiting.has(id))) this.#sendWaiting()
  }

  #sendWaiting(): void {
    clearTimeout(this.#timer)
    this.#timer = undefined
    const release = (): void => {
      this.#waiting.clear()
      this.#sent.open()
    }
    if (this.isIdle) return release()
    this.#outlet.betweenFrames(() => {
      const [goAway] = this.#waiting.values()
      const accepted = [...this.#open].filter((id) => !this.#waiting.get(id)?.refused)
      if (goAway) this.#send(goAway, Math.max(this.#lastEnded, ...accepted))
      release()
    })
  }

  #send({ code, debugData = '', isNotice }: GoAway, lastAccepted: number): void {
    if (!isNotice) this.#lastPromised = Math.min(this.#lastPromised, lastAccepted)
    this.#outlet.sendGoAway(code, this.#lastPromised, Buffer.from(debugData))
  }
}
