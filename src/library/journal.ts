// What a test run did with each cassette, as one JSON line for each event.
// Workers and child processes all append to one file.
import path from 'node:path'
import { fs, onRealDisk, writeFile } from '../support/disk.ts'
import { CassetteWriteError } from '../support/errors.ts'
import { sha256 } from '../support/lazy.ts'
import { explainSystemError } from './files.ts'
import { startDir } from './project.ts'

export const JOURNAL_VARIABLE = 'CASSETTE_JOURNAL'

/** `interrupted` means that the process ended before the test did. */
export type Verdict = 'passed' | 'failed' | 'skipped' | 'interrupted'

/** How many requests were replayed, recorded, stubbed, sent live without being recorded, and refused. */
export type Counts = Record<'replay' | 'record' | 'stub' | 'forward' | 'refuse', number>

/** A refused request, without its secrets. */
export type Miss = { method: string; uri: string }

/** `played` has indexes into the file as it was when it had `hash`. It is left out if the run proves nothing. */
export type Played = { hash?: string; played?: number[]; test?: string }

export type JournalEvent =
  | { event: 'opened'; path: string; isOff?: boolean }
  | ({ event: 'closed'; path: string; verdict: Verdict; saved: boolean; counts: Counts; misses: Miss[] } & Played)
  /** All the tests of a file, whether they ran or not. */
  | { event: 'listed'; root: string; file: string; names: string[] }
  /** One test or suite, from a runner that cannot list them all. */
  | { event: 'declared'; root: string; file: string; slug: string; isSuite?: boolean }
  /** A name that a test or a hook has asked for, whether it ran or not. */
  | { event: 'wanted'; name: string }

/** With `cwd`, the paths in a journal from another machine can be made relative. */
export type JournalLine = JournalEvent & { cwd: string }

export const isJournalOn = (): boolean => Boolean(process.env[JOURNAL_VARIABLE])

/** A checkout with CRLF line ends gets the same hash. */
export const contentHash = (bytes: Buffer): string =>
  sha256(bytes.includes('\r\n') ? Buffer.from(bytes.toString('latin1').replaceAll('\r\n', '\n'), 'latin1') : bytes)

const withSlashes = (key: string, value: unknown): unknown =>
  typeof value === 'string' && /^(?:path|root|cwd)$/.test(key) ? value.replaceAll(path.sep, '/') : value

/** Throws if it cannot write, because `prune` could remove a cassette in use if an event were missing. */
export function writeJournal(event: () => JournalEvent): void {
  const file = process.env[JOURNAL_VARIABLE]
  if (!file) return
  try {
    onRealDisk(() => {
      fs.mkdirSync(path.dirname(file), { recursive: true })
      writeFile(file, `${JSON.stringify({ ...event(), cwd: startDir }, withSlashes)}\n`, 'a')
    })
  } catch (error) {
    throw new CassetteWriteError(file, `it is the ${JOURNAL_VARIABLE}, and ${explainSystemError(error)}`, {
      cause: error,
    })
  }
}
