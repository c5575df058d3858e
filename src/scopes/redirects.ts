// A redirect that arrives during an eject: the request that follows it belongs to the same cassette.
import { URL } from 'node:url'
import type { ResponseHead } from '../http/messages.ts'
import { formatUrl, normalUrl } from '../http/url.ts'
import { clearTimeout, setTimeout } from '../support/clock.ts'
import type { EjectWait } from './eject-wait.ts'
import type { View } from './scopes.ts'

/** How long a client gets to follow the redirect. */
const REDIRECT_GRACE_MS = 100

interface Hop {
  readonly order: number
  readonly view: View
  readonly ejectWait: EjectWait
}

const byTarget = new Map<string, Hop>()

export const isRedirectAwaited = (): boolean => byTarget.size > 0

export const hopRedirectedTo = (uri: string): Hop | undefined =>
  isRedirectAwaited() ? byTarget.get(formatUrl(normalUrl(uri))) : undefined

/** If the response to `uri` is a redirect, keeps the eject waiting for the next request. */
export function awaitNextHop(hop: Hop, uri: string, { status, headers }: ResponseHead): void {
  const location = status >= 300 && status < 400 ? headers.get('location') : undefined
  if (location === undefined || hop.ejectWait.isSettled || !URL.canParse(location, uri)) return
  const target = formatUrl(normalUrl(new URL(location, uri).href))
  const timer = setTimeout(hop.ejectWait.hold(), REDIRECT_GRACE_MS)
  byTarget.set(target, hop)
  hop.ejectWait.onSettled(() => {
    clearTimeout(timer)
    if (byTarget.get(target) === hop) byTarget.delete(target)
  })
}
