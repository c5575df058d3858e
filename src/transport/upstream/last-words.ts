// Live, what a client writes on an open connection reaches the server even if the client leaves right afterwards.
import { RelaySink, type ResponseSink } from '../../http/exchange.ts'
import { clearTimeout, setTimeout, severalTurns } from '../../support/clock.ts'
import type { Upstream } from '../open-exchange.ts'

const LONGEST_WAIT_FOR_CONNECTION_MS = 1000

/** Tells when a request has gone out, or never will. */
class SendingWatcher extends RelaySink {
  isSettled = false
  #onSettled: (() => void) | undefined

  override connected(mock?: string): void {
    this.#settle()
    super.connected(mock)
  }

  override fail(error: Error): void {
    this.#settle()
    super.fail(error)
  }

  override hangUp(): void {
    this.#settle()
    super.hangUp()
  }

  #settle(): void {
    this.isSettled = true
    this.#onSettled?.()
  }

  /** Passes nothing on any more, and resolves once the request has gone out. */
  async finishAlone(): Promise<void> {
    this.stopRelaying()
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, LONGEST_WAIT_FOR_CONNECTION_MS)
      this.#onSettled = () => {
        clearTimeout(timer)
        resolve()
      }
    })
    await severalTurns()
  }
}

interface Connection {
  isOpen(): boolean
  /** Keeps the connection from closing until the returned function is called. */
  hold(): () => void
}

/**
 * Lets a request that its client gives up go out first, as far as it was written. On a connection that is still
 * opening, that holds only for an upload that broke off, which no server acts on. Live, a whole request that was
 * given up so early may never have been sent.
 */
export const withLastWords =
  (upstream: Upstream, connection: Connection): Upstream =>
  (outgoing, sink: ResponseSink) => {
    const watcher = new SendingWatcher(sink)
    const stop = upstream(outgoing, watcher)
    return (leaving) => {
      const isDue = connection.isOpen() || outgoing.body.isPartial
      if (watcher.isSettled || leaving?.isUnreached || !isDue) return stop(leaving)
      const release = connection.hold()
      void watcher.finishAlone().then(() => {
        stop(leaving)
        release()
      })
    }
  }
