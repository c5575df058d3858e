// Takes a cassette out, once the requests that are under way have ended.
import { updateInterception } from '../scopes/interception.ts'
import type { Scope } from '../scopes/scopes.ts'
import { elapsed, nextTurn, sleep } from '../support/clock.ts'
import { messageOf, warn } from '../support/errors.ts'
import { commit, save, type Outcome } from './committing.ts'
import { report } from './reporting.ts'

/** How long an eject waits for a last message of a WebSocket, or for the next request of a client that polls. */
const LAST_WORD_GRACE_MS = 25

async function waitForNextRequest(scope: Scope): Promise<void> {
  for (const end = elapsed() + LAST_WORD_GRACE_MS; scope.requests.size === 0 && elapsed() < end;) await sleep(1)
}

/** Ends the requests of a scope, and saves nothing. */
export async function eject(scope: Scope): Promise<void> {
  const { cassette, requests } = scope
  const deadline = elapsed() + (cassette?.options.ejectTimeout ?? 0)
  scope.state = 'closing'
  do {
    await Promise.all(Array.from(requests, (active) => active.hurry(deadline)))
    // Clients such as axios and got make their request some ticks after they are called. Pools do when a request ends.
    await nextTurn()
    if (requests.size === 0 && cassette?.mayGetMore) await waitForNextRequest(scope)
  } while (requests.size > 0 && elapsed() < deadline)
  for (const active of requests) active.giveUp()
  if (cassette?.openSockets.size) {
    await sleep(LAST_WORD_GRACE_MS)
    // What a child said during a synchronous spawn is read only now.
    if (cassette.options.childProcesses || cassette.options.appServers)
      for (const { caughtUp } of cassette.openSockets) await caughtUp
  }
  cassette?.cutOpenSockets()
  scope.close()
  updateInterception()
}

/** Ejects and commits in one step, for a caller that already knows the verdict. */
export async function closeScope(scope: Scope, outcome: Outcome): Promise<void> {
  if (scope.state !== 'open') return
  scope.state = 'closing'
  try {
    // With no request under way, the file is written at once, for a caller that does not await this.
    if (![...scope.requests].some(({ isBusy }) => isBusy) && !scope.cassette?.openSockets.size) save(scope, outcome)
  } finally {
    await eject(scope)
  }
  commit(scope, outcome)
  report(scope, outcome)
}

/** Runs `task` in `scope`, and then `end`. If the task throws, its error wins, and an error of `end` is only a warning. */
export async function runInScope<T>(
  scope: Scope,
  task: () => T,
  outcomeIfReturned = (): Outcome => ({ failed: false }),
  end = (outcome: Outcome): Promise<void> => closeScope(scope, outcome),
): Promise<Awaited<T>> {
  let result: Awaited<T>
  try {
    result = await scope.run(task)
  } catch (error) {
    await end({ failed: true, error }).catch((problem: unknown) => warn(messageOf(problem)))
    throw error
  }
  await end(outcomeIfReturned())
  return result
}
