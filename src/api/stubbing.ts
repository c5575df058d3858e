// The calls that make stubs and open or close the network. They act on the test that calls them, or else on the process.
import { closedExcept, OPEN, type NetConnectOptions } from '../stubs/net-connect.ts'
import { Stub } from '../stubs/stub.ts'
import type { UrlPatternInput } from '../stubs/url-pattern.ts'
import { ConfigurationError } from '../support/errors.ts'
import { isList, isPlainObject, isRegExp } from '../support/values.ts'
import { enterProject } from '../settings/current-project.ts'
import { updateInterception } from '../scopes/interception.ts'
import { registriesIn, ownRegistry, ownScopes } from '../scopes/scopes.ts'

/** Answers matching requests, before any cassette and any older stub. `method` may be `'any'`. */
export function stubRequest(method: string, url: UrlPatternInput): Stub {
  const stub = new Stub(method, url)
  enterProject()
  ownRegistry().stubs.unshift(stub)
  updateInterception()
  return stub
}

export function removeStub(stub: Stub): void {
  const registry = registriesIn(ownScopes()).find(({ stubs }) => stubs.includes(stub))
  if (!registry)
    throw new ConfigurationError(
      'removeStub got a stub that is not registered. It was removed already, or ended with its test.',
    )
  registry.stubs.splice(registry.stubs.indexOf(stub), 1)
  updateInterception()
}

/** Removes the stubs and clears the history. */
export function resetStubs(): void {
  ownRegistry().reset()
  updateInterception()
}

/** With no cassette in, refuses every request that no stub answers, except those allowed here. */
export function disableNetConnect(options: NetConnectOptions = {}): void {
  ownRegistry().netRule = closedExcept(options)
  enterProject()
  updateInterception()
}

/** With no cassette in, lets every request that no stub answers go to the network. */
export function allowNetConnect(...none: never[]): void {
  if (none.some((given) => typeof given === 'string' || isList(given) || isRegExp(given) || isPlainObject(given)))
    throw new ConfigurationError(
      'allowNetConnect() opens all hosts and takes no argument. For some, use disableNetConnect({ allow: […] }).',
    )
  ownRegistry().netRule = OPEN
  updateInterception()
}
