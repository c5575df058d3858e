// Finds the cassettes near a file, nearest first, for explaining a miss. Limits keep the search quick.
import path from 'node:path'
import type { CassetteDocument } from '../formats/document.ts'
import { childrenOf, statOf } from '../support/disk.ts'
import { CassetteError } from '../support/errors.ts'
import { readFile } from './files.ts'
import { parseCached } from './parse-cache.ts'
import { isInside } from './project.ts'
import { KNOWN_EXTENSIONS } from './storage.ts'

const MOST_FOLDERS = 100
const MOST_FILES = 200
const MOST_BYTES = 4_000_000

function* filesAround(file: string, libraryDir: string): Generator<string, void> {
  const folders = new Set([path.dirname(file)])
  let visited = 0
  // This loop also visits the folders that it adds to the set.
  for (const folder of folders) {
    if (++visited > MOST_FOLDERS) return
    for (const child of childrenOf(folder).filter(({ name }) => !name.startsWith('.') && name !== 'node_modules')) {
      const found = path.join(folder, child.name)
      if (child.isDirectory()) folders.add(found)
      else if (child.isFile() && found !== file && KNOWN_EXTENSIONS.includes(path.extname(found).slice(1))) yield found
    }
    if (isInside(libraryDir, path.dirname(folder))) folders.add(path.dirname(folder))
  }
}

export function* cassettesNear(file: string, libraryDir: string): Generator<[string, CassetteDocument], void> {
  const left = { files: MOST_FILES, bytes: MOST_BYTES }
  for (const other of filesAround(file, libraryDir)) {
    if (left.files-- === 0) return
    const size = statOf(other)?.size ?? Infinity
    if (size > left.bytes) continue
    left.bytes -= size
    try {
      const bytes = readFile(other)
      const document = bytes && parseCached(bytes, other, {})
      if (document) yield [other, document]
    } catch (error) {
      // The test that uses a damaged cassette reports it.
      if (!(error instanceof CassetteError)) throw error
    }
  }
}
