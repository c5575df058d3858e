// The last step in a cassette's life: save it, given how its test ended, and note that in the journal.
import { saveChanges, playedIn, type RunResult } from '../cassette/commit.ts'
import { writeJournal, type Verdict } from '../library/journal.ts'
import { activeScopes, type Scope } from '../scopes/scopes.ts'
import { log } from '../settings/log.ts'
import { fs, withoutFsStubs } from '../support/disk.ts'
import { messageOf } from '../support/errors.ts'
import { printable } from '../support/text.ts'

/** How a test or a task ended. */
export interface Outcome {
  failed: boolean
  /** The test skipped itself. */
  skipped?: boolean
  /** What the test threw, if that is known. */
  error?: unknown
  /** Whether the test made all its requests. By default it did, unless it failed or was skipped. */
  ranToEnd?: boolean
}

function resultOf(scope: Scope, { failed, skipped, ranToEnd = !failed && !skipped }: Outcome): RunResult {
  const hasProblem = scope.faults.length > 0 || scope.failsForMiss
  return { hasFailed: failed || hasProblem, isIncomplete: !ranToEnd || hasProblem || scope.misses.length > 0 }
}

/** A cassette may be saved more than once, as when a request comes late or a program saves as it goes. */
export function save(scope: Scope, outcome: Outcome): void {
  if (scope.cassette && saveChanges(scope.cassette, resultOf(scope, outcome))) scope.wasSaved = true
}

/** Only a test that came to a verdict tells the journal what it played. `prune` leaves other cassettes alone. */
export function commit(scope: Scope, outcome: Outcome, { isInterrupted = false } = {}): void {
  const { cassette, counts, refused } = scope
  if (!cassette) return
  try {
    save(scope, outcome)
  } finally {
    cassette.secrets.shareLearnedSecrets()
  }
  const { path } = cassette
  const result = resultOf(scope, outcome)
  const ending: Verdict = result.hasFailed ? 'failed' : outcome.skipped ? 'skipped' : 'passed'
  log(() => `ejected ${path}: ${scope.wasSaved ? 'saved' : 'nothing to save'}`)
  writeJournal(() => ({
    event: 'closed',
    path,
    verdict: isInterrupted ? 'interrupted' : ending,
    saved: scope.wasSaved,
    counts,
    misses: refused,
    ...(!isInterrupted && !scope.watcher && playedIn(cassette, result)),
  }))
}

/** Writes its warning straight to standard error, because `process.emitWarning` needs another tick. */
export function commitAtExit(exitCode: number): void {
  for (const scope of activeScopes().reverse()) {
    const { cassette } = scope
    if (!cassette || scope.watcher) continue
    cassette.cutOpenSockets()
    let result
    try {
      commit(scope, { failed: exitCode !== 0, ranToEnd: false }, { isInterrupted: true })
      result = scope.wasSaved ? 'Its complete interactions were saved.' : 'Nothing was saved.'
    } catch (error) {
      result = messageOf(error)
    }
    const warning = `CassetteWarning: The process is exiting with ${printable(cassette.path)} still inserted. ${result} Await ejectCassette() first.\n`
    withoutFsStubs(() => fs.writeSync(2, warning))
  }
}
