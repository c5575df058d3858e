// Whether a request goes to the network unrecorded, by the settings or by the options of its cassette.
import type { Ignoring, ResolvedOptions } from '../cassette/options.ts'
import { copyRequest, type HttpRequest, type RequestHead } from '../http/messages.ts'
import { hostMatches, isLocalhost, normalUrl } from '../http/url.ts'
import { predicateResult } from '../support/checks.ts'
import { toList } from '../support/values.ts'
import type { Settings } from './configuration.ts'

/** What the settings and one cassette's options let through. */
export class IgnoreRules {
  readonly #isOff: boolean
  readonly #hosts: string[]
  readonly #localhost: boolean
  readonly #functions: Settings['ignoreRequest']

  constructor(settings: Settings, options: Ignoring & Partial<Pick<ResolvedOptions, 'record'>> = {}) {
    this.#isOff = options.record === 'off'
    this.#hosts = toList(options.ignoreHosts ?? settings.ignoreHosts)
    this.#localhost = options.ignoreLocalhost ?? settings.ignoreLocalhost
    this.#functions = toList(options.ignoreRequest ?? settings.ignoreRequest)
  }

  /** Whether an `ignoreRequest` function is set. Such a function needs the whole request, with its body. */
  get asksFunctions(): boolean {
    return this.#functions.length > 0
  }

  /** Returns the name of the setting that ignores this host, if any. */
  forHost({ uri }: Pick<RequestHead, 'uri'>): string | undefined {
    if (this.#isOff) return 'record mode off'
    if (this.#hosts.length === 0 && !this.#localhost) return undefined
    const url = normalUrl(uri)
    if (this.#localhost && isLocalhost(url)) return 'ignoreLocalhost'
    return this.#hosts.some((host) => hostMatches(host, url)) ? 'ignoreHosts' : undefined
  }

  /** Returns the name of the setting that ignores this request, if any. */
  forRequest(request: HttpRequest): string | undefined {
    const ignores = (rule: Settings['ignoreRequest'][number]): boolean =>
      predicateResult(rule(copyRequest(request)), 'ignoreRequest')
    return this.forHost(request) ?? (this.#functions.some(ignores) ? 'ignoreRequest' : undefined)
  }
}
