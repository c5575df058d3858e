// Runs the user's beforeRequest, aroundRequest and afterRequest hooks around one request.
import { decompressed } from '../http/decompressed.ts'
import { Capture } from './capture.ts'
import type { AroundRequestHook, HookLists } from '../cassette/hooks.ts'
import type { Exchange, WaitingClient } from '../http/exchange.ts'
import { copyRequest, copyResponse, type HttpRequest, type HttpResponse, type RequestSource } from '../http/messages.ts'
import { ConfigurationError } from '../support/errors.ts'
import type { ActiveRequest } from '../scopes/active-request.ts'
import { lineageWithin, Scope } from '../scopes/scopes.ts'

/** Passes a response on to the client, and reports it when it is complete. */
class ResponseObserver extends Capture implements WaitingClient {
  readonly #active: ActiveRequest

  constructor(exchange: Exchange, active: ActiveRequest, report: (response: HttpResponse | undefined) => void) {
    super(exchange, active, (interaction) => report(interaction && decompressed(interaction).response))
    this.#active = active
    exchange.onAbort(() => this.cut())
  }

  get method(): string {
    return this.#active.method
  }

  get isOver(): boolean {
    return this.#active.isOver
  }

  wait(milliseconds: number, until?: Promise<void>): Promise<void> {
    return this.#active.wait(milliseconds, until)
  }

  stayOpen(): void {
    this.cut()
    this.#active.stayOpen()
  }
}

type Respond = (client: WaitingClient) => RequestSource

export async function answerWithHooks(
  request: HttpRequest,
  active: ActiveRequest,
  hooks: HookLists,
  respond: Respond,
): Promise<void> {
  // A hook may insert a cassette for this request. The scope tells that cassette from those of other tests.
  const scope = new Scope('hooks')
  const { view } = active
  let source: RequestSource | undefined
  let response: HttpResponse | undefined
  const seen = (): HttpResponse | undefined => response && copyResponse(response)

  const answer = (): Promise<void> =>
    new Promise((resolve) => {
      if (active.isOver) return resolve()
      const opened = lineageWithin(scope)
      if (opened.length > 0) active.view = { scopes: [...opened, ...view.scopes] }
      source = respond(
        new ResponseObserver(active.exchange!, active, (observed) => {
          response = observed
          // The hook will eject what it inserted, and that must not wait for the hook.
          active.view = view
          resolve()
        }),
      )
    })

  const around = async ([hook, ...inner]: AroundRequestHook[]): Promise<void> => {
    if (!hook) return answer()
    let proceeding: Promise<void> | undefined
    await hook(copyRequest(request), () => (proceeding ??= around(inner)).then(seen))
    if (!proceeding) throw new ConfigurationError('An aroundRequest hook returned without calling proceed().')
    await proceeding
  }

  try {
    await scope.run(async () => {
      for (const hook of hooks.beforeRequest) await hook(copyRequest(request))
      await around(hooks.aroundRequest)
      if (source)
        for (const hook of hooks.afterRequest.toReversed()) await hook(copyRequest(request), seen(), { source })
    })
  } finally {
    scope.close()
  }
}
