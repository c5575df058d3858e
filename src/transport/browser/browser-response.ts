// A page must see a failure as a network error, so the browser never gets an error page.
import type http from 'node:http'
import { HANG_UP, reviveFailure } from '../../http/failures.ts'
import { ProxyResponse } from '../proxy/proxy-response.ts'

/**
 * A browser silently resends a request if a reused connection ends before any answer. It does not resend after an
 * interim response that is followed by invalid HTTP.
 */
const NO_RESPONSE = 'HTTP/1.1 100 Continue\r\n\r\nThere is no response.\r\n\r\n'

/** Writes one response to a browser, or breaks its connection. */
export class BrowserResponse extends ProxyResponse {
  readonly #isForBrowser: boolean
  readonly #onFailure: (error: Error) => void

  constructor(response: http.ServerResponse, isForBrowser: boolean, onFailure: (error: Error) => void) {
    super(response)
    this.#isForBrowser = isForBrowser
    this.#onFailure = onFailure
  }

  override fail(error: Error): void {
    if (this.isOver) return
    this.#onFailure(error)
    if (this.#isForBrowser && !this.response.headersSent) this.response.socket?.write(NO_RESPONSE)
    this.cut()
  }

  override hangUp(): void {
    this.fail(reviveFailure(HANG_UP))
  }
}
