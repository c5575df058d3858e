// Sends every browser context of a worker through its proxy.
import { AsyncLocalStorage } from 'node:async_hooks'
import type { Browser, BrowserContext, BrowserContextOptions, BrowserType, LaunchOptions } from '@playwright/test'
import { turnedOff } from '../../api/inserting.ts'
import { ForwardProxy, keyFingerprint } from '../../wiring-for-browsers.ts'
import { ContextTraffic } from './context-traffic.ts'
import { listenToContexts, NEW_CONTEXT_FOR_REUSE, type ContextListener } from './internals.ts'
import { ProxyLogins } from './proxy-login.ts'

/** One call that makes a context. Several may be under way. */
interface Creation {
  browserProxy: LaunchOptions['proxy']
  traffic?: ContextTraffic
}

type Call = (...args: unknown[]) => Promise<unknown>
type Around = (call: Call, args: unknown[]) => Promise<unknown>

const ACCEPTED_KEYS = '--ignore-certificate-errors-spki-list='

function wrap(owner: object, methods: string[], around: Around): void {
  for (const method of methods) {
    const original = Reflect.get(owner, method) as Call | undefined
    if (original) Reflect.set(owner, method, (...args: unknown[]) => around(original.bind(owner), args))
  }
}

/** `ignoreHTTPSErrors` does not reach the script of a service worker. */
async function acceptingOurKey(
  options: LaunchOptions = {},
  { args: usual = [] }: LaunchOptions,
): Promise<LaunchOptions> {
  const { args = usual } = options
  const keys = args.findLast((arg) => arg.startsWith(ACCEPTED_KEYS))?.concat(',') ?? ACCEPTED_KEYS
  return { ...options, args: [...args, keys + (await keyFingerprint())] }
}

/** The contexts of one worker, each with its traffic. */
export class Contexts implements ContextListener {
  readonly #playwright: object
  readonly #launchOptions: LaunchOptions
  readonly #creation = new AsyncLocalStorage<Creation>()
  readonly #open = new Map<BrowserContext, ContextTraffic>()
  readonly #logins = new ProxyLogins()
  #proxy: Promise<ForwardProxy> | undefined
  #stopListening: (() => void) | undefined

  constructor(playwright: object, launchOptions: LaunchOptions) {
    this.#playwright = playwright
    this.#launchOptions = launchOptions
  }

  watch(type: BrowserType): void {
    const creating =
      (browserProxy: LaunchOptions['proxy']): Around =>
      (call, args) =>
        this.#creation.run({ browserProxy }, call, ...args)
    if (type.name() === 'chromium') {
      const prepared = (given: unknown): Promise<LaunchOptions> =>
        acceptingOurKey(given as LaunchOptions, this.#launchOptions)
      wrap(type, ['launch'], async (call, [options]) => await call(await prepared(options)))
      wrap(
        type,
        ['launchPersistentContext'],
        async (call, [folder, options]) => await call(folder, await prepared(options)),
      )
    }
    wrap(type, ['launchPersistentContext'], creating(this.#launchOptions.proxy))
    wrap(type, ['launch', 'connect', 'connectOverCDP'], async (call, args) => {
      // Playwright's own connection to a browser is no traffic of the test that happens to open it.
      const browser = (await turnedOff(() => call(...args))) as Browser
      const proxy = (args[0] as LaunchOptions | undefined)?.proxy ?? this.#launchOptions.proxy
      wrap(browser, ['newContext', NEW_CONTEXT_FOR_REUSE], creating(proxy))
      return browser
    })
  }

  /** Called again for each test, because Playwright's own listener fills in the test's options, and must come first. */
  listen(): void {
    this.#stopListening?.()
    this.#stopListening = listenToContexts(this.#playwright, this)
  }

  covers(context: BrowserContext): boolean {
    return this.#open.has(context)
  }

  async runBeforeCreateBrowserContext(options: BrowserContextOptions): Promise<void> {
    const creation = this.#creation.getStore()
    const { proxy = creation?.browserProxy, ignoreHTTPSErrors, clientCertificates } = options
    const traffic = new ContextTraffic({ proxy, ignoreHTTPSErrors, clientCertificates })
    if (creation) creation.traffic = traffic
    const ours = (await (this.#proxy ??= ForwardProxy.start(() => this.#logins.beforeChallenge()))).admit(traffic)
    Object.assign(options, { proxy: ours, ignoreHTTPSErrors: true, clientCertificates: undefined })
  }

  runAfterCreateBrowserContext(context: BrowserContext): void {
    const traffic = this.#creation.getStore()?.traffic
    if (!traffic) return
    this.#open.set(context, traffic)
    this.#logins.watch(context, traffic)
    context.on('request', (request) => request.resourceType() === 'other' && traffic.icons.add(request.url()))
    context.on('close', () => this.#open.delete(context) && traffic.close())
  }

  async runBeforeCloseBrowserContext(context: BrowserContext): Promise<void> {
    const traffic = this.#open.get(context)
    await traffic?.settle()
    traffic?.close()
  }

  /** For the contexts that stay open when a test or hook ends. */
  async settle(): Promise<void> {
    await Promise.all(Array.from(this.#open.values(), (traffic) => traffic.settle()))
  }

  resume(): void {
    for (const traffic of this.#open.values()) traffic.resume()
  }

  async stop(): Promise<void> {
    this.#stopListening?.()
    ;(await this.#proxy)?.stop()
  }
}
