// Joins answering/ to the proxy for browsers. It is apart from wiring.ts so that other tests do not load it.
import { beginRequest } from './answering/answer.ts'
import type { Exchange } from './http/exchange.ts'
import { activeScopes, runIn } from './scopes/scopes.ts'

export type { NetworkSettings } from './transport/browser/browser-upstream.ts'
export { keyFingerprint } from './transport/browser/certificate.ts'
export { ForwardProxy, LOGIN_ORIGIN, type ProxyClient } from './transport/browser/forward-proxy.ts'

/** A browser's request has no async context. A worker runs one test at a time, so the newest scope is that test's. */
export function answerForBrowser(exchange: Exchange): void {
  runIn(
    activeScopes().findLast(({ kind }) => kind !== 'stack'),
    () => beginRequest().answer(exchange),
  )
}
