// A response to a browser. A page must see a failure as one of the network, so it gets no error page.
import type http from 'node:http'
import { HANG_UP, reviveFailure } from '../../http/failures.ts'
import { ProxyResponse } from '../proxy/proxy-response.ts'

/**
 * A browser sends a request again, unasked, if a used connection ends before any answer. After an interim response, what
 * is no HTTP is an error for good.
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
