// The journal that a reporter has its run write, and reads when the run ends.
import { randomUUID } from 'node:crypto'
import fs from 'node:fs'
import path from 'node:path'
import { parseLine } from '../../journal/reading.ts'
import { JOURNAL_VARIABLE, RUN_VARIABLE, type JournalLine } from '../../library/journal.ts'
import { statOf } from '../../support/disk.ts'
import { removeFolder, temporaryFolder } from '../../support/temporary.ts'

/** The journal stays until exit, because the workers of a watch mode keep the path from run to run. */
function temporaryJournal(): string {
  const folder = temporaryFolder('summary')
  // Vitest 3.0 ends the process in its own listener, so this one goes first.
  process.prependOnceListener('exit', () => {
    // A cassette that is committed later in the exit would write the journal again.
    delete process.env[JOURNAL_VARIABLE]
    removeFolder(folder)
  })
  return path.join(folder, 'journal')
}

/** The lines that this process and its workers add to the journal. Create it before any worker starts. */
export class RunJournal {
  readonly #file = (process.env[JOURNAL_VARIABLE] ||= temporaryJournal())
  readonly #run = (process.env[RUN_VARIABLE] = randomUUID())
  #bytesTaken = statOf(this.#file)?.size ?? 0

  /** Returns the lines that are new since the last call. */
  take(): JournalLine[] {
    if (!statOf(this.#file)) return []
    const bytes = fs.readFileSync(this.#file)
    const start = this.#bytesTaken
    this.#bytesTaken = bytes.lastIndexOf('\n') + 1
    const lines = bytes.toString('utf8', start, this.#bytesTaken).split('\n')
    return lines.flatMap((text) => parseLine(text) ?? []).filter(({ run }) => run === this.#run)
  }
}
