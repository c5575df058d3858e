// Sorts the requests of a page of Vitest's: its calls to us, Vite's own traffic, and what the tests send.
import { URL } from 'node:url'
import { mergeOptions, type CassetteOptions } from '../../cassette/options.ts'
import type { Exchange } from '../../http/exchange.ts'
import { HttpHeaders } from '../../http/headers.ts'
import type { RequestHead } from '../../http/messages.ts'
import { isLocalhost, normalUrl } from '../../http/url.ts'
import { activeScopes, runIn, type Scope } from '../../scopes/scopes.ts'
import { messageOf, toError, warn } from '../../support/errors.ts'
import { ContextTraffic } from '../playwright/context-traffic.ts'
import { browserDefaults } from '../playwright/defaults.ts'
import { allowingStubs, allowOrigin, askedFor, mayBeStubbed } from './cors.ts'
import { RemoteApi } from './remote-api.ts'
import { Session } from './session.ts'
import { CALL_PATH, decode, encode } from './values.ts'

/** Names the scope of a request that goes on to Vite's server, whose `proxy` may pass it to an API. */
const SCOPE_HEADER = 'cassette-vcr-scope'

/** The ports of Vite's servers in this process. */
export const vitePorts = new Set<() => number | undefined>()

function isForVite(uri: string): boolean {
  const port = Number(new URL(uri).port)
  return isLocalhost(normalUrl(uri)) && [...vitePorts].some((portOf) => portOf() === port)
}

/** Whether the test's code has made a request to Vite's server with `fetch` or its like. */
const isOfTest = ({ uri, headers }: RequestHead): boolean =>
  headers.get('sec-fetch-dest') === 'empty' && !/^\/(?:@|__vite|node_modules\/)/.test(new URL(uri).pathname)

/** A middleware for Vite's server. What the server sends for a test's request then goes into that test's cassette. */
export function inScopeOfRequest(
  { headers }: { headers: Record<string, unknown> },
  _: unknown,
  next: () => void,
): void {
  if (!(SCOPE_HEADER in headers)) return next()
  const order = Number(headers[SCOPE_HEADER])
  Reflect.deleteProperty(headers, SCOPE_HEADER)
  runIn(
    activeScopes().find((scope) => scope.order === order),
    next,
  )
}

/** The traffic of one page, and the session that says which test it belongs to. */
export class PageTraffic extends ContextTraffic {
  readonly #api = new RemoteApi()
  readonly #session = new Session({
    defaults: () => this.#defaults(),
    settle: () => this.settle(),
    resume: () => this.resume({ forgetsEarlier: true }),
  })
  #origin = ''

  protected override scopes(): Scope[] {
    const { scope } = this.#session
    return scope ? [scope] : []
  }

  #defaults(): CassetteOptions {
    return mergeOptions(browserDefaults(), { hooks: { beforePlayback: (each) => allowOrigin(each, this.#origin) } })
  }

  override answer(exchange: Exchange, ended: Promise<unknown>): void {
    const { head, client } = exchange
    const { scope, isOutsideTests, isBetweenTests } = this.#session
    const isVite = isForVite(head.uri)
    if (isVite && head.uri === `${head.headers.get('origin')}${CALL_PATH}`) return void this.#answerCall(exchange)
    if (!scope || (isVite && !isOfTest(head))) return exchange.forward(client)
    scope.run(() => {
      if (isVite && !mayBeStubbed(head))
        return exchange.forward(client, new HttpHeaders([[SCOPE_HEADER, String(scope.order)]]))
      if (isBetweenTests) return client.hangUp()
      // As in Node, what a file sends while it loads goes to the network.
      if (isOutsideTests && !mayBeStubbed(askedFor(head))) return exchange.forward(client)
      const left = allowingStubs(isVite ? { ...exchange, unrecordable: "a request to Vite's own server" } : exchange)
      if (left) super.answer(left, ended)
    })
  }

  async #answerCall({ head, body, client }: Exchange): Promise<void> {
    let reply: unknown
    try {
      const sent = JSON.parse((await body.whole()).toString()) as ReturnType<typeof encode>
      const [name, ...args] = decode(sent, this.#api.makers) as [string, ...never[]]
      const method = this.#api.functionNamed(name) ?? (Reflect.get(this.#session, name) as () => unknown)
      this.#origin = head.headers.get('origin')!
      reply = encode({
        value: await runIn(this.#session.scope, (): unknown => Reflect.apply(method, this.#session, args)),
      })
    } catch (error) {
      reply = encode({ error: toError(error) })
    }
    client.start({ status: 200, statusText: 'OK', headers: new HttpHeaders([['content-type', 'application/json']]) })
    void client.write(Buffer.from(JSON.stringify(reply)))
    client.end()
  }

  override close(): void {
    super.close()
    this.#session.close().catch((error: unknown) => warn(messageOf(error)))
  }
}
