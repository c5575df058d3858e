// What the transport asks before there is a request: whether a host is ignored, and which HTTP version it speaks.
import type { Protocol } from '../http/exchange.ts'
import { normalUrl, originOf } from '../http/url.ts'
import { settings } from '../settings/configuration.ts'
import { ignoredByHost, isAppServer } from '../scopes/ignoring.ts'
import { cassettesIn, isTurnedOff, netAllows, viewForRequest } from '../scopes/scopes.ts'

export function ignores(uri: string): boolean {
  const view = viewForRequest()
  if (isTurnedOff(view.scopes)) return true
  return !isAppServer({ uri }, view, settings()) && ignoredByHost({ uri }, view, settings()) !== undefined
}

/** The protocol to report to a client that asks what a server speaks. Undefined means that the server may be asked. */
export function protocolFor(uri: string): Protocol | undefined {
  const view = viewForRequest()
  if (ignores(uri) || isAppServer({ uri }, view, settings())) return undefined
  const origin = originOf(normalUrl(uri))
  const cassettes = cassettesIn(view.scopes)
  for (const cassette of cassettes.filter(({ plan }) => plan.replays)) {
    const protocol = cassette.protocolOf(origin)
    if (protocol) return protocol
  }
  return (cassettes[0]?.plan.records ?? netAllows(view, uri)) ? undefined : 'http/1.1'
}
