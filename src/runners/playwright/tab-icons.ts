// Tells a tab's icon from the images of its page. Their headers are the same, so only Playwright knows which is which.
import type { BrowserContext, Request } from '@playwright/test'
import type { RequestHead } from '../../http/messages.ts'
import { clearTimeout, setTimeout } from '../../support/clock.ts'

/** Playwright may report a request after the proxy has seen it, and never reports some requests. */
const LONGEST_WAIT_MS = 1000

type ImageUse = 'tab' | 'page' | 'unknown'

/** What Playwright has reported about the images of one context. */
export class TabIcons {
  readonly #ofPages = new Set<string>()
  /** Requests of the type "other" that the proxy has yet to see. Each counts once, as a page may want the same URL. */
  readonly #others = new Set<Request>()
  readonly #waiting = new Set<() => void>()

  watch(context: BrowserContext): void {
    context.on('request', (request) => {
      if (request.resourceType() === 'other') this.#others.add(request)
      else this.#ofPages.add(request.url())
      for (const look of this.#waiting) look()
    })
    context.on('requestfinished', (request) => this.#others.delete(request))
    context.on('requestfailed', (request) => this.#others.delete(request))
  }

  #reportedUse({ uri, headers }: RequestHead): ImageUse | undefined {
    // Playwright reports no request for a favicon.ico. A browser asks for the one at the root by itself.
    if (uri.endsWith('/favicon.ico')) return /^https?:\/\/[^/]+\/favicon\.ico$/.test(uri) ? 'tab' : 'unknown'
    if (this.#ofPages.has(uri)) return 'page'
    const other = [...this.#others].find((request) => request.url() === uri)
    if (!other) return undefined
    this.#others.delete(other)
    // An SVG sprite or filter has the type "other" too. Only Sec-Fetch-Mode differs, and insecure origins don't get it.
    return headers.has('sec-fetch-mode') ? 'tab' : 'unknown'
  }

  useOf(request: RequestHead): Promise<ImageUse> {
    return new Promise((resolve) => {
      const settle = (use: ImageUse | undefined): void => {
        if (!use) return
        clearTimeout(timer)
        this.#waiting.delete(look)
        resolve(use)
      }
      const look = (): void => settle(this.#reportedUse(request))
      const timer = setTimeout(settle, LONGEST_WAIT_MS, 'unknown')
      this.#waiting.add(look)
      look()
    })
  }
}
