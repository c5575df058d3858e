// Who is told of a miss, or of what the user's own code threw, and when.
import type { WaitingClient } from '../http/exchange.ts'
import { toError, warn, type UnhandledRequestError } from '../support/errors.ts'
import type { ActiveRequest } from './active-request.ts'
import type { Scope } from './scopes.ts'

/** The scope that is told of a request's misses and faults. */
export const ownerOf = (active: ActiveRequest): Scope | undefined => active.view.scopes.find(({ isOwner }) => isOwner)

/** Misses that need no second warning at the eject. */
export const warnedOf = new WeakSet<Error>()

/** `atOnce` is for a miss that the client has no way to throw. The test may wait for ever, and never eject. */
export function reportMiss(miss: UnhandledRequestError, active: ActiveRequest, { atOnce = false } = {}): void {
  const owner = ownerOf(active)
  if (owner?.watcher) return owner.watcher.onProblem(miss)
  owner?.misses.push(miss)
  if (owner && !atOnce) return
  warnedOf.add(miss)
  warn(miss.message)
}

/** The user's code threw. The client may bury that, so ejecting throws it too. */
export function reportFault(fault: unknown, active: ActiveRequest): void {
  const error = toError(fault)
  const owner = ownerOf(active)
  if (owner?.watcher) owner.watcher.onProblem(error)
  else if (owner && owner.state !== 'closed') owner.faults.push(error)
  else if (active.isOver) warn(`A hook failed: ${error.stack ?? error.message}`)
  if (!active.isOver) active.fail(error)
}

/** The client gets what a stub's function threw. Where a swallowed miss fails the test, this does too. */
export function reportStubFault(error: Error, active: ActiveRequest, client: WaitingClient): void {
  const owner = ownerOf(active)
  owner?.[owner.isStrict ? 'faults' : 'stubFaults'].push(error)
  client.fail(error)
}
