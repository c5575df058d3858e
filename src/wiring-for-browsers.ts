// Joins answering/ to the proxy for browsers. It is apart from wiring.ts so that other tests do not load it.
import { beginRequest } from './answering/answer.ts'
import type { Exchange } from './http/exchange.ts'
import { ownScopes, runIn, type Scope } from './scopes/scopes.ts'
import { interceptFor } from './transport/intercept.ts'

export { CERTIFICATE_PROBLEM, type NetworkSettings } from './transport/proxy/proxy-upstream.ts'
export { keyFingerprint } from './transport/proxy/certificate.ts'
export { BrowserProxy, LOGIN_ORIGIN, type ProxyClient } from './transport/browser/browser-proxy.ts'

/** Lets the requests out that this process makes outside any test. */
export const interceptOnlyInScopes = (): void => interceptFor((own) => (ownScopes().length > 0 ? own : undefined))

/** A browser's request has no async context, so it belongs to the newest of `scopes`. */
export function answerForBrowser(exchange: Exchange, scopes: Scope[]): void {
  runIn(
    scopes.findLast(({ kind }) => kind !== 'stack'),
    () => beginRequest().answer(exchange),
  )
}
