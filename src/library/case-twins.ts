// Warns of cassette names that are two files on Linux and one file on macOS and Windows.
import path from 'node:path'
import { childrenOf } from '../support/disk.ts'
import { warnOnce } from '../support/errors.ts'
import { printable } from '../support/text.ts'
import { addTo } from '../support/values.ts'

/** Gives the same text for all spellings that a case-insensitive disk takes for one name. */
export const folded = (name: string): string => name.normalize('NFD').toUpperCase().toLowerCase().normalize()

/** Each folder is read once, so the files that this process inserts later are kept in `inserted`. */
const listings = new Map<string, Map<string, string[]>>()
const inserted = new Map<string, string>()

function spellingsOf(folder: string, [segment, ...rest]: string[]): string[] {
  if (segment === undefined) return [folder]
  if (!listings.has(folder)) {
    const listing = new Map<string, string[]>()
    for (const { name } of childrenOf(folder)) addTo(listing, folded(name), name)
    listings.set(folder, listing)
  }
  const names = listings.get(folder)!.get(folded(segment)) ?? []
  return names.flatMap((name) => spellingsOf(path.join(folder, name), rest))
}

export function warnOfCaseTwin(libraryDir: string, file: string): void {
  const known = [
    inserted.get(folded(file)) ?? file,
    ...spellingsOf(libraryDir, path.relative(libraryDir, file).split(path.sep)),
  ]
  inserted.set(folded(file), file)
  const twin = known.find((other) => other.normalize() !== file.normalize())
  if (twin === undefined) return
  warnOnce(
    folded(file),
    printable(
      `Cassettes ${file} and ${twin} differ only in case, so they are one file on macOS and Windows. Give one of them another name.`,
    ),
  )
}
