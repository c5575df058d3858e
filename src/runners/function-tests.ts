// For runners whose tests can be reached only by wrapping their function: node:test, Bun's and Deno's.
import { resetStubs } from '../api/stubbing.ts'
import type { Outcome } from '../api/ejecting.ts'
import { writeJournal } from '../library/journal.ts'
import { nameOf, relativeFile, slugOf, type TestPlace } from '../library/test-names.ts'
import type { TestRun } from './test-run.ts'

const namesTaken = new Set<string>()
const declarations = new Map<string, number>()
let running = 0

/** Counted where tests are declared, so that skipping one does not rename another. `key` tells a title in its suite. */
export function nextOccurrence(key: string): number {
  declarations.set(key, (declarations.get(key) ?? -1) + 1)
  return declarations.get(key)!
}

/** The name for this place, or for a later occurrence if another test has it. */
export function freeName(place: TestPlace): string {
  for (let occurrence = place.occurrence ?? 0; ; occurrence++) {
    const candidate = nameOf({ ...place, occurrence })
    if (namesTaken.size < namesTaken.add(candidate).size) return candidate
  }
}

/** Keeps `prune` from taking the cassette of a test or suite that does not run. */
export function noteDeclared(place: Pick<TestPlace, 'root' | 'file'>, title: string): void {
  writeJournal(() => ({ event: 'declared', root: place.root, file: relativeFile(place), slug: slugOf(title) }))
}

export async function runFunction(run: TestRun, task: () => unknown, outcomeIfReturned?: () => Outcome): Promise<void> {
  running++
  try {
    await run.around(task, outcomeIfReturned)
  } finally {
    // Hooks run outside the test's context, so their stubs are those of the process.
    if (--running === 0) resetStubs()
  }
}
