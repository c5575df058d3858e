// A runner that cannot list its tests declares each by the slug of its title alone, without the suites around it.
import path from 'node:path'
import type { JournalLine } from '../library/journal.ts'
import { slugOf } from '../library/test-names.ts'
import { addTo } from '../support/values.ts'

/** Maps each test file to the slugs of the tests that ran in it, with one slug for each test. */
function slugsThatRan(lines: JournalLine[]): Map<string, string[]> {
  const seen = new Set<string>()
  const slugs = new Map<string, string[]>()
  for (const line of lines) {
    if (line.event !== 'opened' || !line.place || line.isHook) continue
    const { file, titles } = line.place
    if (seen.size < seen.add(JSON.stringify([file, titles])).size)
      addTo(slugs, file.replaceAll('\\', '/'), slugOf(titles.at(-1) ?? ''))
  }
  return slugs
}

/** Returns the declarations of each slug whose tests have all run. Those tests need no file but the files they opened. */
export function finishedDeclarations(lines: JournalLine[]): Set<JournalLine> {
  const ran = slugsThatRan(lines)
  // A test is declared once for each root, so the roots are counted apart.
  const byFile = new Map<string, Extract<JournalLine, { event: 'declared' }>[]>()
  for (const line of lines) if (line.event === 'declared') addTo(byFile, `${line.root}\0${line.file}`, line)
  const finished = [...byFile.values()].flatMap((declared) => {
    const slugs = ran.get(path.posix.join(declared[0]!.root, declared[0]!.file)) ?? []
    const waiting = new Map<string, number>()
    for (const { slug } of declared) waiting.set(slug, (waiting.get(slug) ?? 0) + 1)
    for (const slug of slugs) waiting.set(slug, (waiting.get(slug) ?? 0) - 1)
    // The rows of a table run under titles that were not declared, so in such a file the counts prove nothing.
    if ([...waiting.values()].some((left) => left < 0)) return []
    return declared.filter(({ slug }) => waiting.get(slug) === 0)
  })
  return new Set(finished)
}
