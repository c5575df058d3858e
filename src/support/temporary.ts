// Temporary folders that a later run can remove, because a process that is killed cannot.
import os from 'node:os'
import path from 'node:path'
import { childrenOf, fs, withoutFsStubs } from './disk.ts'
import { codeOf, orUndefined } from './errors.ts'

export const removeFolder = (folder: string): void =>
  orUndefined(() => withoutFsStubs(() => fs.rmSync(folder, { recursive: true, force: true, maxRetries: 3 })))

function isGone(pid: number): boolean {
  try {
    return !process.kill(pid, 0)
  } catch (error) {
    return codeOf(error) === 'ESRCH'
  }
}

/** Makes a folder, and removes those of the same kind whose process is gone. A listener for signals would change what they do. */
export function temporaryFolder(kind: string): string {
  // Containers may share a temporary folder, and a process id means something only on its own host.
  const prefix = `cassette-${kind}-${os.hostname().replace(/\W/g, '_')}-`
  for (const { name } of childrenOf(os.tmpdir())) {
    const pid = name.startsWith(prefix) && Number.parseInt(name.slice(prefix.length))
    if (pid && isGone(pid)) removeFolder(path.join(os.tmpdir(), name))
  }
  return withoutFsStubs(() => fs.mkdtempSync(path.join(os.tmpdir(), `${prefix}${process.pid}-`)))
}
