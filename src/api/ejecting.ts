// Closing a scope: wait for its requests, save, and report what went wrong in it.
import type { InsertedCassette, RunResult } from '../cassette/inserted.ts'
import { standInNote } from '../cassette/replay/replayed-stand-ins.ts'
import { writeJournal } from '../library/journal.ts'
import { elapsed, nextTurn, sleep } from '../support/clock.ts'
import { fs, withoutFsStubs } from '../support/disk.ts'
import { isError, messageOf, UnhandledRequestError, UnusedInteractionsError, warn } from '../support/errors.ts'
import { count, printable } from '../support/text.ts'
import { settings } from '../settings/configuration.ts'
import { IgnoreRules } from '../settings/ignoring.ts'
import { log } from '../settings/log.ts'
import { maskIn } from '../scopes/masking.ts'
import { numberedLine } from '../answering/miss.ts'
import { updateInterception } from '../scopes/interception.ts'
import { warnedOf } from '../scopes/problems.ts'
import { activeScopes, type Scope } from '../scopes/scopes.ts'

export interface Outcome {
  failed: boolean
  /** The test stopped early without failing. */
  skipped?: boolean
  /** What the test threw, where that is known. */
  error?: unknown
}

/** How long an open WebSocket gets at eject, for a message that its client is still compressing. */
const SOCKET_GRACE_MS = 25
const SHOWN_MISSES = 3
const SHOWN_UNUSED = 20

/** Ends early when a request begins. */
async function lingerFor(scope: Scope): Promise<void> {
  for (const end = elapsed() + SOCKET_GRACE_MS; scope.requests.size === 0 && elapsed() < end;) await sleep(1)
}

async function drain(scope: Scope): Promise<void> {
  const deadline = elapsed() + (scope.cassette?.options.ejectTimeout ?? 0)
  do {
    await Promise.all(Array.from(scope.requests, (active) => active.hurry(deadline)))
    // Clients such as axios and got make their request some ticks after they are called. Pools do when one ends.
    await nextTurn()
    if (scope.requests.size === 0 && scope.cassette?.mayGetMore) await lingerFor(scope)
  } while (scope.requests.size > 0 && elapsed() < deadline)
  for (const active of scope.requests) active.giveUp()
  if (scope.cassette?.openSockets.size) await sleep(SOCKET_GRACE_MS)
}

const failsForMiss = ({ misses, isStrict }: Scope): boolean => misses.length > 0 && isStrict

function resultOf(scope: Scope, outcome: Outcome): RunResult {
  const hasFailed = outcome.failed || scope.faults.length > 0 || failsForMiss(scope)
  return { hasFailed, isIncomplete: hasFailed || scope.misses.length > 0 || outcome.skipped === true }
}

const save = (scope: Scope, outcome: Outcome): boolean => scope.cassette?.save(resultOf(scope, outcome)) ?? false

/** With no request under way, the file is written before this returns. */
export async function closeScope(scope: Scope, outcome: Outcome): Promise<void> {
  if (scope.state !== 'open') return
  scope.state = 'closing'
  const { cassette } = scope
  let wasSaved = false
  try {
    if (![...scope.requests].some(({ isBusy }) => isBusy) && !cassette?.openSockets.size)
      wasSaved = save(scope, outcome)
  } finally {
    await drain(scope)
    cassette?.cutOpenSockets()
    scope.close()
    updateInterception()
  }
  try {
    wasSaved = save(scope, outcome) || wasSaved
  } finally {
    cassette?.secrets.shareLearnedSecrets()
  }
  if (cassette) log(() => `ejected ${cassette.path}: ${wasSaved ? 'saved' : 'nothing to save'}`)
  if (cassette)
    writeJournal(() => ({ event: 'closed', path: cassette.path, ...cassette.usage(resultOf(scope, outcome)) }))
  const swallowed =
    outcome.failed || scope.isStrict ? [] : [...scope.misses.filter((miss) => !warnedOf.has(miss)), ...scope.stubFaults]
  if (swallowed.length > 0) warn(describeMisses(swallowed))
  report(scope, outcome)
}

function report(scope: Scope, outcome: Outcome): void {
  if (outcome.failed) return showWithFailure(scope, outcome.error)
  if (scope.faults[0]) throw scope.faults[0]
  if (failsForMiss(scope)) throw new UnhandledRequestError(describeMisses(scope.misses), scope.misses[0]!.request)
  if (scope.cassette?.options.allowUnusedInteractions === false && !outcome.skipped)
    checkAllPlayed(scope.cassette, scope)
}

/** Reports as closing would, and leaves the scope open. What is reported here is not reported again. */
export async function reportEarly(scope: Scope, outcome: Outcome): Promise<void> {
  // Time for a request that nobody awaited to be made, connected and refused.
  for (let turn = 0; turn < 3; turn++) await nextTurn()
  try {
    report(scope, outcome)
  } finally {
    if (outcome.failed || scope.isStrict)
      for (const list of [scope.misses, scope.faults, scope.stubFaults]) list.length = 0
  }
}

/** Each message once, as a client that retries makes the same miss several times. */
function describeMisses(misses: readonly Error[]): string {
  const messages = [...new Set(misses.map(({ message }) => message))]
  const more = messages.length - SHOWN_MISSES
  return [
    ...messages.slice(0, SHOWN_MISSES),
    ...(more > 0 ? [`And ${count(more, 'more refused request')}.`] : []),
  ].join('\n\n')
}

/** Mocha reports a failure early, and again at the end. */
const noted = new WeakSet<InsertedCassette>()

/** Adds the misses to the test's own error, because `fetch` hides them in `cause`, and SDKs deeper still. */
function showWithFailure({ misses, faults, stubFaults, cassette }: Scope, failure: unknown): void {
  const unseen = [...faults, ...stubFaults, ...misses].filter(({ message }) => !messageOf(failure).includes(message))
  // A miss is cause enough.
  const note =
    cassette && misses.length + faults.length === 0 && !noted.has(cassette) ? standInNote(cassette) : undefined
  if (cassette) noted.add(cassette)
  const text = [describeMisses(unseen), note].filter(Boolean).join('\n\n')
  if (text === '') return
  if (!isError(failure) || !Object.isExtensible(failure)) return warn(text)
  const { message, stack } = failure
  const longer = `${message}\n\n${text}\n`
  Reflect.defineProperty(failure, 'message', { value: longer, writable: true, configurable: true })
  if (typeof stack !== 'string') return
  Reflect.set(
    failure,
    'stack',
    message && stack.includes(message) ? stack.replace(message, () => longer) : `${stack}\n\n${text}`,
  )
}

function checkAllPlayed(cassette: InsertedCassette, scope: Scope): void {
  const ignoring = new IgnoreRules(settings(), cassette.options)
  const unused = cassette.unusedReplayables.filter(({ interaction }) => !ignoring.forRequest(interaction.request))
  if (unused.length === 0) return
  const mask = maskIn([scope])
  const lines = unused
    .slice(0, SHOWN_UNUSED)
    .map(({ number, request }) => `  ${numberedLine({ number, request: mask(request) })}`)
  if (unused.length > SHOWN_UNUSED) lines.push(`  and ${unused.length - SHOWN_UNUSED} more`)
  throw new UnusedInteractionsError(
    `Cassette ${printable(cassette.path)} has ${count(unused.length, 'unused interaction')}, and allowUnusedInteractions is false:\n` +
      `${lines.join('\n')}\nMake these requests, or remove them from the cassette with dropUnusedInteractions: true.`,
  )
}

/** Written straight to standard error: a warning is emitted a tick later, and at exit there is none. */
export function saveAtExit(exitCode: number): void {
  for (const scope of activeScopes().reverse()) {
    const { cassette } = scope
    if (!cassette || scope.watcher) continue
    cassette.cutOpenSockets()
    let result
    try {
      result = cassette.save({ hasFailed: exitCode !== 0, isIncomplete: true })
        ? 'Its complete interactions were saved.'
        : 'Nothing was saved.'
    } catch (error) {
      result = messageOf(error)
    }
    const warning = `CassetteWarning: The process is exiting with ${printable(cassette.path)} still inserted. ${result} Await ejectCassette() first.\n`
    withoutFsStubs(() => fs.writeSync(2, warning))
  }
}
