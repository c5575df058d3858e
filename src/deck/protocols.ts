import type { Protocol } from '../http/exchange.ts'
import { HttpHeaders } from '../http/headers.ts'
import { normalUrl, originOf } from '../http/url.ts'
import { settings } from './configuration.ts'
import { ignoredByHost } from './ignoring.ts'
import { cassettesIn, isTurnedOff, viewForRequest } from './scopes.ts'

/** What to tell a client that asks which protocol a server speaks. Undefined if the server may be asked. */
export function protocolFor(uri: string): Protocol | undefined {
  const { scopes } = viewForRequest()
  if (isTurnedOff(scopes) || ignoredByHost({ method: 'GET', uri, headers: new HttpHeaders() }, settings()))
    return undefined
  const origin = originOf(normalUrl(uri))
  const cassettes = cassettesIn(scopes)
  for (const cassette of cassettes.filter(({ startsAfresh }) => !startsAfresh)) {
    const response = cassette.responseFrom(origin)
    if (response) return response.httpVersion === '2.0' ? 'h2' : 'http/1.1'
  }
  return cassettes[0]?.isRecording ? undefined : 'http/1.1'
}
