// Which beforeRequest, aroundRequest and afterRequest hooks a request has.
import { combineHooks, type HookLists } from '../cassette/hooks.ts'
import type { Settings } from '../settings/configuration.ts'
import { cassettesIn, isTurnedOff, type View } from './scopes.ts'

const hasRequestHooks = (hooks: HookLists): boolean =>
  hooks.beforeRequest.length + hooks.aroundRequest.length + hooks.afterRequest.length > 0

/** Returns undefined if the request has no such hooks. */
export function requestHooksFor({ scopes }: View, settings: Settings): HookLists | undefined {
  const own = cassettesIn(scopes).map(({ options }) => options.hooks)
  if (!hasRequestHooks(settings.hooks) && !own.some(hasRequestHooks)) return undefined
  return isTurnedOff(scopes) ? undefined : combineHooks(settings.hooks, ...own.reverse())
}
