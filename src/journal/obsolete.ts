// The cassette files that a test run has no use for.
import { interactionsOf } from '../formats/document.ts'
import { parseFile } from '../library/beside-har.ts'
import { readFile } from '../library/files.ts'
import type { JournalLine } from '../library/journal.ts'
import { orUndefined } from '../support/errors.ts'
import { Usage, type Unused } from './usage.ts'
import { cassetteFilesIn, isBehindLink, nameInLibrary } from './walking.ts'

export interface Obsolete {
  file: string
  /** The journal cannot rule out that a skipped, failed or filtered test, or another project, needs the file. */
  isUncertain: boolean
}

/** Throws if the file is no cassette. The content counts, because a shared cassette names the tests that use it. */
function unusedIn(file: string, libraryDir: string, usage: Usage): Unused | undefined {
  const bytes = isBehindLink(file, libraryDir) ? undefined : readFile(file)
  const document = bytes && parseFile(bytes, file)
  const name = nameInLibrary(libraryDir, file)
  return document && usage.unusedIn({ file, name }, bytes, interactionsOf(document.entries))
}

/**
 * Returns the files that no test opened, and that no listed, declared or wanted test may need. The caller judges
 * whether the run was complete. A run in which no cassette was in use shows nothing to be obsolete.
 */
export function obsoleteCassettes(lines: JournalLine[], libraryDirs: string[]): Obsolete[] {
  const usage = new Usage(lines)
  if (usage.isOff) return []
  // Of two libraries that lie inside each other, the inner library gives a file its name.
  const outerFirst = [...new Set(libraryDirs)].sort((a, b) => a.length - b.length)
  const libraryOf = new Map(
    outerFirst.flatMap((dir) => Array.from(cassetteFilesIn(dir), (file) => [file, dir] as const)),
  )
  return [...libraryOf].flatMap(([file, dir]) => {
    const unused = usage.eventsOf(file).length > 0 ? undefined : orUndefined(() => unusedIn(file, dir, usage))
    return unused && !unused.interactions ? { file, isUncertain: unused.isUncertain } : []
  })
}
