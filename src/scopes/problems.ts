// Who is told of a miss, or of what the user's own code threw, and when.
import type { Listener } from '../http/exchange.ts'
import { toError, warn, type UnhandledRequestError } from '../support/errors.ts'
import type { Flight } from './active-request.ts'
import type { Scope } from './scopes.ts'

/** The scope that is told of a flight's misses and faults. */
export const ownerOf = (flight: Flight): Scope | undefined =>
  flight.view.scopes.find(({ kind }) => kind === 'stack' || kind === 'context')

/** Misses that need no second warning at the eject. */
export const warnedOf = new WeakSet<Error>()

/** `atOnce` is for a miss that the client has no way to throw. The test may wait for ever, and never eject. */
export function reportMiss(miss: UnhandledRequestError, flight: Flight, { atOnce = false } = {}): void {
  const owner = ownerOf(flight)
  if (owner?.watcher) return owner.watcher.onProblem(miss)
  owner?.misses.push(miss)
  if (owner && !atOnce) return
  warnedOf.add(miss)
  warn(miss.message)
}

/** The user's code threw. The client may bury that, so ejecting throws it too. */
export function reportFault(fault: unknown, flight: Flight): void {
  const error = toError(fault)
  const owner = ownerOf(flight)
  if (owner?.watcher) owner.watcher.onProblem(error)
  else if (owner && owner.state !== 'closed') owner.faults.push(error)
  else if (flight.isOver) warn(`A hook failed: ${error.stack ?? error.message}`)
  if (!flight.isOver) flight.fail(error)
}

/** The client gets what a stub's function threw. Where a swallowed miss fails the test, this does too. */
export function reportStubFault(error: Error, flight: Flight, client: Listener): void {
  const owner = ownerOf(flight)
  owner?.[owner.isStrict ? 'faults' : 'stubFaults'].push(error)
  client.fail(error)
}
