// A page of Vitest's has an origin that no API knows, on a port that may change. CORS must not fail a stub or a replay for that.
import { URL } from 'node:url'
import type { EditableInteraction } from '../../cassette/hooks.ts'
import { RelaySink, type Exchange, type ResponseSink } from '../../http/exchange.ts'
import { HttpHeaders } from '../../http/headers.ts'
import type { RequestHead, ResponseHead } from '../../http/messages.ts'
import { stubsIn, ownScopes } from '../../scopes/scopes.ts'

const ALLOW_ORIGIN = 'access-control-allow-origin'

export const mayBeStubbed = (head: RequestHead): boolean => stubsIn(ownScopes()).some((stub) => stub.mayMatch(head))

/** For a preflight, the request that it asks about. */
export const askedFor = (head: RequestHead): RequestHead => ({
  ...head,
  method: head.headers.get('access-control-request-method') ?? head.method,
})

/** Lets the page read a response, unless that says itself who may. */
class AllowingSink extends RelaySink {
  readonly #origin: string

  constructor(next: ResponseSink, origin: string) {
    super(next)
    this.#origin = origin
  }

  override start(head: ResponseHead): void {
    if (head.headers.has(ALLOW_ORIGIN)) return super.start(head)
    const headers = new HttpHeaders([
      ...head.headers,
      [ALLOW_ORIGIN, this.#origin],
      ['access-control-allow-credentials', 'true'],
      ['access-control-expose-headers', Array.from(head.headers, ([name]) => name).join(', ')],
    ])
    super.start({ ...head, headers })
  }
}

/** Returns the exchange to go on with, or undefined if it was the preflight of a stubbed request, and is answered. */
export function allowingStubs(exchange: Exchange): Exchange | undefined {
  const { head } = exchange
  const [origin, method] = [head.headers.get('origin'), head.headers.get('access-control-request-method')]
  if (origin === undefined || !mayBeStubbed(askedFor(head))) return exchange
  const client = new AllowingSink(exchange.client, origin)
  if (method === undefined) return { ...exchange, client }
  const headers = new HttpHeaders([
    ['access-control-allow-methods', method],
    ['access-control-allow-headers', head.headers.get('access-control-request-headers') ?? ''],
    ['access-control-max-age', '0'],
  ])
  client.start({ status: 204, statusText: 'No Content', headers })
  client.end()
  return undefined
}

/** A server that has allowed the page's origin of that day allows today's. */
export function allowOrigin({ request, response }: EditableInteraction, today: string): void {
  const recorded = request.headers.get('origin') ?? ''
  if (URL.parse(recorded)?.hostname === new URL(today).hostname && response?.headers.get(ALLOW_ORIGIN) === recorded)
    response.headers.set(ALLOW_ORIGIN, today)
}
