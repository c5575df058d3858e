// Whether the settings let a request go to the network unrecorded.
import { copyRequest, type HttpRequest, type RequestHead } from '../http/messages.ts'
import { hostMatches, isLocalhost, normalUrl } from '../http/url.ts'
import { verdict } from '../support/checks.ts'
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
  const ignores = (rule: Settings['ignoreRequest'][number]): boolean =>
    verdict(rule(copyRequest(request)), 'ignoreRequest')
  return ignoredByHost(request, settings) ?? (settings.ignoreRequest.some(ignores) ? 'ignoreRequest' : undefined)
}
