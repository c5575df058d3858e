// Playwright gives Chromium the proxy's password when a request is challenged, but not when a WebSocket is. So if a
// context's first use of the network is a WebSocket, we make a request from it before the WebSocket is challenged.
import type { BrowserContext } from '@playwright/test'
import { elapsed, sleep } from '../../support/clock.ts'
import { LOGIN_ORIGIN, type ProxyClient } from '../../wiring-for-browsers.ts'

/** A navigation connects a little before Playwright reports its request. */
const PATIENCE_MS = 500

/** The contexts that have yet to log in. */
export class ProxyLogins {
  readonly #waiting = new Map<BrowserContext, { client: ProxyClient; requests: Set<object> }>()

  watch(context: BrowserContext, client: ProxyClient): void {
    const requests = new Set<object>()
    const forget = (request: object): boolean => requests.delete(request)
    context
      .on('request', (request) => requests.add(request))
      .on('requestfinished', forget)
      .on('requestfailed', forget)
      .on('close', () => this.#waiting.delete(context))
    this.#waiting.set(context, { client, requests })
  }

  /** Whether a tunnel without the password may be for a WebSocket, because no waiting context has a request open. */
  #mayBeWebSocket(): boolean {
    for (const [context, { client }] of this.#waiting) if (client.hasLoggedIn) this.#waiting.delete(context)
    return this.#waiting.size > 0 && [...this.#waiting.values()].every(({ requests }) => requests.size === 0)
  }

  async beforeChallenge(): Promise<void> {
    for (const end = elapsed() + PATIENCE_MS; this.#mayBeWebSocket() && elapsed() < end;) await sleep(2)
    if (!this.#mayBeWebSocket()) return
    const pages = [...this.#waiting.keys()].flatMap((context) => context.pages().slice(0, 1))
    await Promise.allSettled(
      pages.map((page) => page.evaluate(`fetch('${LOGIN_ORIGIN}', { mode: 'no-cors' }).then(() => {})`)),
    )
  }
}
