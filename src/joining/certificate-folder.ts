// The folder for the files of certificates. It exists only while it is needed, because a runner may kill its workers
// with no chance to clean up.
import type { ChildProcess } from 'node:child_process'
import { fs, hostProcess, withoutFsStubs } from '../support/disk.ts'
import { once } from '../support/lazy.ts'
import { removeFolder, temporaryFolder } from '../support/temporary.ts'

const folder = once(() => temporaryFolder('ca'))
const children = new Set<ChildProcess>()
let exists = false
let isInUse = false

function remove(): void {
  if (exists) removeFolder(folder())
  exists = false
  hostProcess.off('exit', remove)
}

function removeIfUnused(): void {
  // A child that outlives its test must be able to connect, to be told why it is refused.
  if (!isInUse && [...children].every(({ killed }) => killed)) remove()
}

/** The folder stays until `releaseFolder`. It has only public certificates, and a child may run as another user. */
export function claimFolder(): string {
  if (!exists) {
    withoutFsStubs(() => {
      fs.mkdirSync(folder(), { recursive: true })
      fs.chmodSync(folder(), 0o755)
    })
    hostProcess.on('exit', remove)
  }
  exists = isInUse = true
  return folder()
}

export function releaseFolder(): void {
  isInUse = false
  removeIfUnused()
}

export function keepFolderFor(child: ChildProcess): void {
  children.add(child)
  // Only one of the two events comes for a command that is missing, and a listener for 'error' would swallow it.
  for (const event of ['exit', 'close']) child.once(event, () => children.delete(child) && removeIfUnused())
}
