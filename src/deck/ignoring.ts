import { copyRequest, type HttpRequest, type RequestHead } from '../http/messages.ts'
import { hostMatches, isLocalhost, normalUrl } from '../http/url.ts'
import { wrongValue } from '../support/checks.ts'
import type { Settings } from './configuration.ts'

/** The name of the setting that ignores this host, if any. */
export function ignoredByHost(
  { uri }: Pick<RequestHead, 'uri'>,
  { ignoreHosts, ignoreLocalhost }: Settings,
): string | undefined {
  if (ignoreHosts.length === 0 && !ignoreLocalhost) return undefined
  const url = normalUrl(uri)
  if (ignoreLocalhost && isLocalhost(url)) return 'ignoreLocalhost'
  return ignoreHosts.some((host) => hostMatches(host, url)) ? 'ignoreHosts' : undefined
}

/** The name of the setting that ignores this request, if any. */
export function ignoredBy(request: HttpRequest, settings: Settings): string | undefined {
  const ignores = (rule: Settings['ignoreRequest'][number]): boolean => {
    const result: unknown = rule(copyRequest(request))
    // A promise is truthy, so an async rule would let every request out.
    if (typeof result === 'object' && result && 'then' in result)
      throw wrongValue('The result of ignoreRequest', 'true or false', 'a promise')
    return Boolean(result)
  }
  return ignoredByHost(request, settings) ?? (settings.ignoreRequest.some(ignores) ? 'ignoreRequest' : undefined)
}
