// Joins answering/ to the proxy for browsers. It is apart from wiring.ts so that other tests do not load it.
import { beginRequest } from './answering/answer.ts'
import type { Exchange } from './http/exchange.ts'
import { activeScopes, runIn } from './scopes/scopes.ts'

export { CERTIFICATE_PROBLEM, type NetworkSettings } from './transport/proxy/proxy-upstream.ts'
export { keyFingerprint } from './transport/proxy/certificate.ts'
export { BrowserProxy, LOGIN_ORIGIN, type ProxyClient } from './transport/browser/browser-proxy.ts'

/** A browser's request has no async context. A worker runs one test at a time, so the newest scope is that test's. */
export function answerForBrowser(exchange: Exchange): void {
  runIn(
    activeScopes().findLast(({ kind }) => kind !== 'stack'),
    () => beginRequest().answer(exchange),
  )
}
