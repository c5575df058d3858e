// Tells the icon of a tab from the images of its page. Their headers are the same, and only Playwright knows which is which.
import type { BrowserContext, Request } from '@playwright/test'
import type { RequestHead } from '../../http/messages.ts'
import { clearTimeout, setTimeout } from '../../support/clock.ts'

/** Playwright may tell of a request after it has reached the proxy, and of some it never tells. */
const LONGEST_WAIT_MS = 1000

export type ImageUse = 'tab' | 'page' | 'unknown'

/** What Playwright has told of the images of one context. */
export class TabIcons {
  readonly #ofPages = new Set<string>()
  /** Of the type "other", and not yet seen by the proxy. One counts once, as the next for its URL may be a page's. */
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

  #told({ uri, headers }: RequestHead): ImageUse | undefined {
    // Playwright tells of none with this name. A browser asks for the one at the root by itself.
    if (uri.endsWith('/favicon.ico')) return /^https?:\/\/[^/]+\/favicon\.ico$/.test(uri) ? 'tab' : 'unknown'
    if (this.#ofPages.has(uri)) return 'page'
    const other = [...this.#others].find((request) => request.url() === uri)
    if (!other) return undefined
    this.#others.delete(other)
    // An SVG sprite or filter is of that type too. Only its mode differs, which an insecure origin is not told.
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
      const look = (): void => settle(this.#told(request))
      const timer = setTimeout(settle, LONGEST_WAIT_MS, 'unknown')
      this.#waiting.add(look)
      look()
    })
  }
}
