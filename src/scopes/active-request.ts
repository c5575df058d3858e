// One request, from its creation to the end of its response. Ejecting waits for these.
import type { Duplex } from 'node:stream'
import { URL } from 'node:url'
import type { Exchange, WaitingClient } from '../http/exchange.ts'
import { mediaType, type HttpHeaders } from '../http/headers.ts'
import { declaredLength, type ResponseHead } from '../http/messages.ts'
import { formatUrl, normalUrl } from '../http/url.ts'
import {
  clearInterval,
  clearTimeout,
  elapsed,
  LONGEST_TIMER_MS,
  setImmediate,
  setInterval,
  setTimeout,
} from '../support/clock.ts'
import { warn } from '../support/errors.ts'
import type { UnfinishedRequest, View } from './scopes.ts'

// How long ejecting waits for a body that may never end.
const STREAM_GRACE_MS = 250
const UNKNOWN_LENGTH_GRACE_MS = 1000
/** How long a client gets to follow a redirect that arrives during eject. */
const REDIRECT_GRACE_MS = 100
/** How long an answer still waits for its cause during eject. A client that is closing has more to say. */
const CAUSE_GRACE_MS = 100
const PUZZLING_AFTER_MS = 2000

export const isStream = (head: ResponseHead): boolean =>
  /event-stream|ndjson|jsonl|json-seq|stream\+json|x-mixed-replace|grpc/.test(mediaType(head.headers))

let lastOrder = 0
/** Requests whose response was a redirect, by its target. The next hop belongs to the same cassette. */
const redirects = new Map<string, ActiveRequest>()

export const isRedirectAwaited = (): boolean => redirects.size > 0

/** A request that has begun. It passes the answer on to the client, and tells an eject how long to wait. */
export class ActiveRequest implements WaitingClient, UnfinishedRequest {
  readonly order = ++lastOrder
  /** The client has its whole answer, or has left. */
  isOver = false
  /** It is known who answers it. */
  isDecided = false
  /** Runs when ejecting stops waiting. `head` is there if the response had begun. */
  onGiveUp: ((head: ResponseHead | undefined) => void) | undefined
  #view: View = { scopes: [] }
  #exchange: Exchange | undefined
  #head: ResponseHead | undefined
  #holds = 1
  /** No eject waits for it any more. */
  #isSettled = false
  /** A replayed response that stays open for ever. */
  #isOpenEnded = false
  #deadline: number | undefined
  #timer: NodeJS.Timeout | undefined
  #keepAlive: NodeJS.Timeout | undefined
  /** Ends the current wait, whether that is for a timer or for the client to read. */
  #wake: (() => void) | undefined
  readonly #onSettled: (() => void)[] = []

  constructor(view: View) {
    this.view = view
  }

  get view(): View {
    return this.#view
  }

  set view(view: View) {
    for (const scope of this.#view.scopes) scope.requests.delete(this)
    this.#view = view
    if (!this.#isSettled) for (const scope of view.scopes) scope.requests.add(this)
  }

  get exchange(): Exchange | undefined {
    return this.#exchange
  }

  get method(): string {
    return this.#exchange!.head.method
  }

  get takesContent(): boolean | undefined {
    return this.#client.takesContent
  }

  get isBusy(): boolean {
    return !this.#isOpenEnded
  }

  get #client(): Exchange['client'] {
    return this.#exchange!.client
  }

  attach(exchange: Exchange): void {
    this.#exchange = exchange
    exchange.onAbort(() => this.#finish())
    const previous = redirects.size > 0 ? redirects.get(formatUrl(normalUrl(exchange.head.uri))) : undefined
    if (!previous || previous.order > this.order) return
    this.view = previous.view
    previous.#settle()
  }

  connected(): void {
    this.#client.connected()
  }

  inform(head: ResponseHead): void {
    this.#client.inform(head)
  }

  start(head: ResponseHead): void {
    this.#head = head
    if (this.#deadline !== undefined) {
      this.#awaitNextHop(head)
      this.#setTimer()
    }
    this.#client.start(head)
  }

  write(chunk: Buffer): Promise<void> | undefined {
    const backlog = this.#client.write(chunk)
    if (!backlog || this.#ignoresBacklog) return undefined
    return new Promise((resolve) => {
      this.#wake = resolve
      void backlog.then(resolve)
    })
  }

  end(trailers?: HttpHeaders, isOverrun?: boolean): void {
    this.#finish()
    this.#client.end(trailers, isOverrun)
  }

  fail(error: Error): void {
    this.#finish()
    this.#client.fail(error)
  }

  hangUp(): void {
    this.#finish()
    this.#client.hangUp()
  }

  upgrade(head: ResponseHead, peer: Duplex): void {
    this.#finish()
    this.#client.upgrade(head, peer)
  }

  wait(milliseconds: number, until?: Promise<void>): Promise<void> {
    return new Promise((resolve) => {
      const isHurried = this.#deadline !== undefined
      if (milliseconds <= 0 || (isHurried && !until)) return void setImmediate(resolve)
      let timer: NodeJS.Timeout | undefined
      const endIn = (left: number): void => {
        clearTimeout(timer)
        if (left === 0) resolve()
        else timer = setTimeout(resolve, Math.min(left, milliseconds, LONGEST_TIMER_MS))
      }
      endIn(isHurried ? CAUSE_GRACE_MS : milliseconds)
      this.#wake = () => endIn(until && !this.isOver ? CAUSE_GRACE_MS : 0)
      void until?.then(() => setImmediate(endIn, 0))
    })
  }

  stayOpen(): void {
    this.#isOpenEnded = true
    if (this.#deadline !== undefined || this.#isSettled) return this.giveUp()
    // An open connection keeps a process alive, and the timer of AbortSignal.timeout counts on that.
    this.#keepAlive = setTimeout(() => {
      this.#keepAlive = setInterval(() => {}, LONGEST_TIMER_MS)
      if (!this.#head || isStream(this.#head)) return
      warn(
        'A replayed response is not ending, because it had not ended when it was recorded. Read it to its end before ejecting, and record it again.',
      )
    }, PUZZLING_AFTER_MS)
  }

  /** The request will never be sent. */
  cancel(): void {
    if (!this.#exchange) this.#finish()
  }

  onSettled(listener: () => void): void {
    this.#onSettled.push(listener)
  }

  /** Makes an eject wait until the returned function is called. */
  hold(): () => void {
    this.#holds++
    return () => this.#release()
  }

  hurry(deadline: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.#isSettled) return resolve()
      this.#onSettled.push(resolve)
      if (this.#isOpenEnded) return this.giveUp()
      this.#deadline = Math.min(this.#deadline ?? deadline, deadline)
      this.#setTimer()
      this.#wake?.()
    })
  }

  /** A client that does not read must not keep a finite body out of the cassette. */
  get #ignoresBacklog(): boolean {
    return this.#deadline !== undefined && !this.#isSettled && !(this.#head && isStream(this.#head))
  }

  #setTimer(): void {
    if (this.#isSettled) return
    const head = this.#head
    const mayNeverEnd = head && !this.isOver && declaredLength(head.headers) === undefined
    const grace = !mayNeverEnd ? LONGEST_TIMER_MS : isStream(head) ? STREAM_GRACE_MS : UNKNOWN_LENGTH_GRACE_MS
    clearTimeout(this.#timer)
    this.#timer = setTimeout(() => this.giveUp(), Math.max(0, Math.min(grace, this.#deadline! - elapsed())))
  }

  #awaitNextHop({ status, headers }: ResponseHead): void {
    const location = status >= 300 && status < 400 ? headers.get('location') : undefined
    const { uri } = this.#exchange!.head
    if (location === undefined || this.#isSettled || !URL.canParse(location, uri)) return
    const target = formatUrl(normalUrl(new URL(location, uri).href))
    const timer = setTimeout(this.hold(), REDIRECT_GRACE_MS)
    redirects.set(target, this)
    this.#onSettled.push(() => {
      clearTimeout(timer)
      if (redirects.get(target) === this) redirects.delete(target)
    })
  }

  giveUp(): void {
    if (!this.isOver && !this.#isOpenEnded) this.onGiveUp?.(this.#head)
    this.#settle()
  }

  #finish(): void {
    if (this.isOver) return
    this.isOver = true
    this.#wake?.()
    this.#release()
  }

  #release(): void {
    if (--this.#holds === 0) this.#settle()
  }

  #settle(): void {
    this.#isSettled = true
    clearTimeout(this.#timer)
    clearInterval(this.#keepAlive)
    for (const scope of this.#view.scopes) scope.requests.delete(this)
    for (const listener of this.#onSettled.splice(0)) listener()
  }
}
