// Sends every browser context of a worker through its proxy.
import type { Browser, BrowserContext, BrowserType, LaunchOptions } from '@playwright/test'
import { turnedOff } from '../../api/inserting.ts'
import { BrowserProxy, keyFingerprint, type NetworkSettings } from '../../wiring-for-browsers.ts'
import { ContextTraffic } from './context-traffic.ts'
import { ProxyLogins } from './proxy-login.ts'

type Options = LaunchOptions & NetworkSettings
type Call = (...args: unknown[]) => Promise<unknown>

/** The private method that the editor plug-ins and `reuseContext` use in place of `newContext`. */
const NEW_CONTEXT_FOR_REUSE = '_newContextForReuse'
const ACCEPTED_KEYS = '--ignore-certificate-errors-spki-list='

function wrap(owner: object, method: string, around: (call: Call, ...args: never[]) => Promise<unknown>): void {
  const original = Reflect.get(owner, method) as Call | undefined
  if (original) Reflect.set(owner, method, (...args: never[]) => around(original.bind(owner), ...args))
}

/** The contexts of one worker, each with its traffic. */
export class Contexts {
  /** The running test's options, which Playwright gives to a context that sets no options itself. */
  defaults: NetworkSettings = {}
  /** Why connections have failed in the running test. */
  readonly broken = new Set<string>()
  readonly #launchOptions: LaunchOptions
  readonly #Traffic: typeof ContextTraffic
  readonly #open = new Map<BrowserContext, ContextTraffic>()
  readonly #logins = new ProxyLogins()
  #proxy: Promise<BrowserProxy> | undefined

  constructor(launchOptions: LaunchOptions, Traffic = ContextTraffic) {
    this.#Traffic = Traffic
    this.#launchOptions = launchOptions
  }

  watch(type: BrowserType): void {
    wrap(type, 'launch', async (call, options: Options = {}) => {
      const all = await this.#fitForProxy(type, options)
      return await this.#openBrowser(() => call(all), options)
    })
    for (const method of ['connect', 'connectOverCDP'])
      wrap(type, method, (call, ...args) => this.#openBrowser(() => call(...args), {}))
    wrap(type, 'launchPersistentContext', async (call, folder: string, options: Options = {}) =>
      this.#create((all) => call(folder, all), await this.#fitForProxy(type, options), {}),
    )
  }

  async #fitForProxy(type: BrowserType, options: Options): Promise<Options> {
    // A stock Firefox would send its requests for loopback past the proxy.
    const preferences = options.firefoxUserPrefs ?? this.#launchOptions.firefoxUserPrefs
    if (type.name() === 'firefox')
      return { ...options, firefoxUserPrefs: { ...preferences, 'network.proxy.allow_hijacking_localhost': true } }
    if (type.name() !== 'chromium') return options
    // Chromium has to trust the proxy's key, because `ignoreHTTPSErrors` does not cover a service worker's script.
    const args = options.args ?? this.#launchOptions.args ?? []
    const keys = args.findLast((arg) => arg.startsWith(ACCEPTED_KEYS))?.concat(',') ?? ACCEPTED_KEYS
    return { ...options, args: [...args, keys + (await keyFingerprint())] }
  }

  /** Launches or connects to a browser with recording off, as Playwright's own connection is not the test's traffic. */
  async #openBrowser(open: () => Promise<unknown>, ofBrowser: Options): Promise<Browser> {
    const browser = (await turnedOff(open)) as Browser
    for (const method of ['newContext', NEW_CONTEXT_FOR_REUSE])
      wrap(browser, method, (call, options: Options = {}) => this.#create(call, options, ofBrowser))
    return browser
  }

  async #create(make: Call, options: Options, ofBrowser: Options): Promise<BrowserContext> {
    const { proxy, ignoreHTTPSErrors, clientCertificates } = { ...this.defaults, ...options }
    const own = proxy ?? ofBrowser.proxy ?? this.#launchOptions.proxy
    const traffic = new this.#Traffic({ proxy: own, ignoreHTTPSErrors, clientCertificates }, this.broken)
    this.#proxy ??= new BrowserProxy(() => this.#logins.beforeChallenge()).start()
    const ours = { proxy: (await this.#proxy).admit(traffic), ignoreHTTPSErrors: true, clientCertificates: undefined }
    const context = (await make({ ...options, ...ours })) as BrowserContext

    this.#open.set(context, traffic)
    this.#logins.watch(context, traffic)
    traffic.icons.watch(context)
    context.on('close', () => this.#open.delete(context) && traffic.close())
    wrap(context, 'close', async (close, ...args) => {
      await traffic.settle()
      traffic.close()
      return await close(...args)
    })
    return context
  }

  trafficOf(context: BrowserContext): ContextTraffic | undefined {
    return this.#open.get(context)
  }

  /** Waits for the contexts that stay open when a test or hook ends. */
  async settle(): Promise<void> {
    await Promise.all(Array.from(this.#open.values(), (traffic) => traffic.settle()))
  }

  resume(): void {
    this.broken.clear()
    for (const traffic of this.#open.values()) traffic.resume()
  }

  async stop(): Promise<void> {
    const proxy = await this.#proxy
    this.#proxy = undefined
    proxy?.stop()
  }
}
