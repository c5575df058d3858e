// The summary that ends a run. Each runner's reporter starts it, says how the run ended, and prints it.
import { obsoleteCassettes, type Obsolete } from '../../journal/obsolete.ts'
import { tallyOf } from '../../journal/tally.ts'
import type { JournalLine } from '../../library/journal.ts'
import { isInside, packageRootOf, startDir } from '../../library/project.ts'
import { isTestName } from '../../library/names.ts'
import { messageOf } from '../../support/errors.ts'
import { printable } from '../../support/text.ts'
import { RunJournal } from './run-journal.ts'
import { summaryText } from './wording.ts'

/** What the runner knows of a run, and the journal does not. */
export interface Ending {
  /** No filter, shard, interruption or failure has kept a test from running to its end. */
  isComplete: boolean
  /** A test was skipped, or a test file may have been left out. Its code may insert a cassette of any name. */
  mayHideNames: boolean
  /** A suite was skipped before it declared its tests. */
  mayHideTests?: boolean
}

export const INCOMPLETE: Ending = { isComplete: false, mayHideNames: true }

let journal: RunJournal | undefined

/** Turns the journal on, once for each process. `cassette update` has a report of its own, and gets no summary. */
export function startSummary(): void {
  if (process.env['CASSETTE_UPDATE']) return
  try {
    journal ??= new RunJournal()
  } catch (error) {
    process.stderr.write(printable(`Cassettes: there will be no summary (${messageOf(error)}).`) + '\n')
  }
}

function obsoleteFiles(lines: JournalLine[], ending: Ending): string[] {
  const opened = lines.filter((line) => line.event === 'opened')
  const isAnyStillOpen = opened.length > lines.filter(({ event }) => event === 'closed').length
  if (!ending.isComplete || isAnyStillOpen) return []
  // A library outside the project may be shared with other projects.
  const project = packageRootOf(startDir) ?? startDir
  const isSettledByRunner = (file: string): boolean =>
    isInside(project, file) &&
    !(isTestName(file.replaceAll('\\', '/').replace(/\.\w+$/, '')) ? ending.mayHideTests : ending.mayHideNames)
  const isObsolete = ({ file, isUncertain }: Obsolete): boolean => !isUncertain || isSettledByRunner(file)
  const libraries = opened.flatMap(({ library }) => library ?? [])
  return obsoleteCassettes(lines, libraries)
    .filter(isObsolete)
    .map(({ file }) => file)
}

/** Sums up what has happened since the last call. The text is empty if no cassette was in use. Never throws. */
export function takeSummary(ending: Ending): string {
  try {
    const lines = journal?.take() ?? []
    return summaryText(tallyOf(lines), obsoleteFiles(lines, ending))
  } catch (error) {
    return printable(`Cassettes: there is no summary (${messageOf(error)}).`) + '\n'
  }
}

/** Prints to standard output only if that has a report for people already, and not one that a program reads. */
export function printSummary(ending: Ending, isStdoutForPeople: boolean): void {
  const text = takeSummary(ending)
  if (text) process[isStdoutForPeople ? 'stdout' : 'stderr'].write(text)
}
