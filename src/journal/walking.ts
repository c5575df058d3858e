// The files of a library that may be cassettes.
import fs from 'node:fs'
import path from 'node:path'
import { bodyFilesIn } from '../library/beside-har.ts'
import { isInside } from '../library/project.ts'
import { KNOWN_EXTENSIONS } from '../library/storage.ts'
import { statOf } from '../support/disk.ts'

interface Walk {
  /** Whether the user's own serializer reads a file whose extension is unknown. */
  hasOwnSyntax?: (file: string) => boolean
  onUnreadable?: (folder: string, error: unknown) => void
}

/** Links to folders are not followed: they could lead anywhere, or in a circle. */
export function* cassetteFilesIn(
  folder: string,
  walk: Walk = {},
  bodyFilesAbove: string[] = [],
): Generator<string, void> {
  let children: fs.Dirent[]
  try {
    children = fs.readdirSync(folder, { withFileTypes: true })
  } catch (error) {
    return walk.onUnreadable?.(folder, error)
  }
  const bodyFiles = new Set([...bodyFilesAbove, ...bodyFilesIn(folder).keys()])
  for (const child of children.sort((a, b) => (a.name < b.name ? -1 : 1))) {
    const file = path.join(folder, child.name)
    if (child.name.startsWith('.') || child.name === 'node_modules' || bodyFiles.has(file)) continue
    const isKnown = KNOWN_EXTENSIONS.includes(path.extname(file).slice(1).toLowerCase())
    if (child.isDirectory()) yield* cassetteFilesIn(file, walk, [...bodyFiles])
    else if (!isKnown && !walk.hasOwnSyntax?.(file)) continue
    else if (child.isFile() || (child.isSymbolicLink() && statOf(file)?.isFile() !== false)) yield file
  }
}

export const nameInLibrary = (libraryDir: string, file: string): string =>
  path
    .relative(libraryDir, file)
    .replace(/\.[^./\\]+$/, '')
    .replaceAll(path.sep, '/')

export function isBehindLink(file: string, libraryDir: string): boolean {
  if (fs.lstatSync(file).isSymbolicLink()) return true
  return isInside(libraryDir, file) && !isInside(fs.realpathSync(libraryDir), fs.realpathSync(file))
}
