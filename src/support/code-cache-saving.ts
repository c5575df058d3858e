// Keeps the code that V8 has compiled for the next process. It compiles a function at its first call, so the cache is
// written again when the package has been put to a new use.
import path from 'node:path'
import { cachedBundles, modulesFolder, type CachedBundle } from './code-cache.ts'
import { fs, hostProcess, withoutFsStubs, writeAll } from './disk.ts'

const uses = new Set<string>()

export function noteUse(use: string): void {
  uses.add(use)
}

function save(bundle: CachedBundle): void {
  bundle.uses = [...new Set([...(bundle.uses ?? []), ...uses])]
  // Files of root, as from a container, would keep the owner from deleting the folder.
  const { uid } = fs.statSync(modulesFolder())
  if (uid !== (hostProcess.getuid?.() ?? uid)) return
  fs.mkdirSync(path.dirname(bundle.cacheFile), { recursive: true })
  // No lock: a file that two processes write at once fails its checksum, and is made again.
  // Not with `writeFile`, which would keep a test waiting for seconds on a file that is held or read-only.
  const descriptor = fs.openSync(bundle.cacheFile, 'w', 0o644)
  try {
    writeAll(descriptor, bundle.content(bundle.uses))
  } finally {
    fs.closeSync(descriptor)
  }
}

export function saveCodeCache(): void {
  for (const bundle of cachedBundles) {
    if ([...uses].every((use) => bundle.uses?.includes(use))) continue
    try {
      withoutFsStubs(() => save(bundle))
    } catch {
      // A folder that cannot be written only makes the next start slower.
    }
  }
}
