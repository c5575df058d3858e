// The verdict of a suite's hooks is that of its tests. A login that got a 401 is saved only if those tests pass.
import { commit, type Outcome } from '../../api/committing.ts'
import { eject } from '../../api/ejecting.ts'
import { noteHookAnswers, takeFailureNote } from '../../api/failure-note.ts'
import { report } from '../../api/reporting.ts'
import { badAnswerOf } from '../../cassette/commit.ts'
import { isWithin, type Owner } from '../../library/journal.ts'
import type { Scope } from '../../scopes/scopes.ts'
import { messageOf, warn } from '../../support/errors.ts'

const failures: Owner[] = []
const waiting = new Map<Scope, Outcome>()

/** Bun and Deno do not tell us when the tests of a file are over. */
const canWait = !process.versions['bun'] && !process.versions['deno']

export const noteFailure = (owner: Owner): void => void failures.push(owner)

function commitHook(scope: Scope, outcome: Outcome): void {
  const cassette = scope.cassette!
  const isSpoiled =
    badAnswerOf(cassette) !== undefined && failures.some((failure) => isWithin(failure, cassette.owner!))
  commit(scope, { ...outcome, failed: outcome.failed || isSpoiled, isFromRunner: true })
}

/** A runner calls this when the tests of a file are over. Otherwise it runs as the process exits. */
export function commitWaitingHooks(): void {
  commitHooksOf(undefined)
}

/** For a process that runs several files at once. Undefined stands for all of them. */
export function commitHooksOf(file: string | undefined): void {
  for (const [scope, outcome] of waiting) {
    if (file !== undefined && scope.cassette!.owner?.place?.file !== file) continue
    waiting.delete(scope)
    try {
      commitHook(scope, outcome)
    } catch (error) {
      warn(messageOf(error))
    }
  }
  if (waiting.size === 0) process.off('exit', commitWaitingHooks)
}

export interface HookEnding {
  isBeforeTests: boolean
  /** Given if the hook has failed without our seeing its error. It gets the note on the cassette. */
  showNote?: ((note: string) => unknown) | undefined
}

export async function endHook(scope: Scope, seen: Outcome, { isBeforeTests, showNote }: HookEnding): Promise<void> {
  const outcome = { ...seen, failed: seen.failed || showNote !== undefined }
  const cassette = scope.cassette!
  await eject(scope)
  noteHookAnswers(cassette)
  if (outcome.failed) noteFailure(cassette.owner!)
  if (isBeforeTests && canWait && !outcome.failed && badAnswerOf(cassette)) {
    cassette.prepareForSaving()
    if (waiting.set(scope, outcome).size === 1) process.on('exit', commitWaitingHooks)
  } else {
    commitHook(scope, outcome)
  }
  const note = showNote && takeFailureNote(scope)
  if (note) showNote(note)
  report(scope, seen)
}
