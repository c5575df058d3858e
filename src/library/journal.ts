// What a test run used, one JSON line for each event. Workers and child processes all append to one file.
import path from 'node:path'
import { fs, onRealDisk, writeFile } from '../support/disk.ts'
import { CassetteWriteError } from '../support/errors.ts'
import { sha256 } from '../support/lazy.ts'
import { explainSystemError } from './files.ts'
import { startDir } from './project.ts'

export const JOURNAL_VARIABLE = 'CASSETTE_JOURNAL'

export type JournalEvent =
  | { event: 'opened'; path: string; isOff?: boolean }
  /** `played` counts in the file as it was when its content had `hash`. It is left out where the run proves nothing. */
  | { event: 'closed'; path: string; hash?: string; played?: number[]; test?: string }
  /** All the tests of a file, whether they ran or not. */
  | { event: 'listed'; root: string; file: string; names: string[] }
  /** One test or suite, from a runner that cannot list them all. */
  | { event: 'declared'; root: string; file: string; slug: string }
  /** A name that a test or a hook has asked for, whether it ran or not. */
  | { event: 'wanted'; name: string }

/** `cwd` lets a journal from another machine be read: paths are taken from there. */
export type JournalLine = JournalEvent & { cwd: string }

export const isJournalOn = (): boolean => Boolean(process.env[JOURNAL_VARIABLE])

/** The same for a checkout with CRLF. */
export const contentHash = (bytes: Buffer): string =>
  sha256(bytes.includes('\r\n') ? Buffer.from(bytes.toString('latin1').replaceAll('\r\n', '\n'), 'latin1') : bytes)

const withSlashes = (key: string, value: unknown): unknown =>
  typeof value === 'string' && /^(?:path|root|cwd)$/.test(key) ? value.replaceAll(path.sep, '/') : value

/** A failure is thrown. With an event missing, a cassette in use could be pruned. */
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
