// Parsed files, so that a cassette that is inserted before each test is parsed once.
import type { CassetteDocument, ReadOptions } from '../formats/document.ts'
import { parseFile } from './beside-har.ts'

const MAX_CACHED_BYTES = 32 * 2 ** 20

// Files are compared by content, because time stamps are too coarse on some file systems.
const cache = new Map<string, { bytes: Buffer; document: CassetteDocument | undefined }>()
let cachedBytes = 0

function forget(path: string): void {
  cachedBytes -= cache.get(path)?.bytes.length ?? 0
  cache.delete(path)
}

/** The document is shared: do not change it. */
export function parseCached(bytes: Buffer, path: string, options: ReadOptions): CassetteDocument | undefined {
  if (options.serializer || options.variables || bytes.length > MAX_CACHED_BYTES) return parseFile(bytes, path, options)
  const known = cache.get(path)
  const item = known?.bytes.equals(bytes) ? known : { bytes, document: parseFile(bytes, path) }
  forget(path)
  // A HAR with body files is not cached, because its own bytes do not show whether those files have changed.
  if (item.document?.bodyFiles.length) return item.document
  cache.set(path, item)
  cachedBytes += bytes.length
  for (const oldest of cache.keys()) {
    if (cachedBytes <= MAX_CACHED_BYTES) break
    forget(oldest)
  }
  return item.document
}
