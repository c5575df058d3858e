// A lock between processes. Synchronous, because ejecting is, and so is saving at exit.
import os from 'node:os'
import { elapsed, now } from '../support/clock.ts'
import { fs, meansHeld, pause, removeFile, writeFile } from '../support/disk.ts'
import { codeOf } from '../support/errors.ts'

/** A holder that cannot be asked, because it is on another machine or its pid was reused, is given this long. */
const ABANDONED_AFTER_MS = 30_000
/** A holder names itself right after it has made the file. */
const UNSIGNED_AFTER_MS = 1000
const GIVE_UP_AFTER_MS = 60_000

/** Deno tells it only with --allow-sys, which is not worth asking for. Without it, a holder's age alone counts. */
function hostname(): string {
  try {
    return os.hostname()
  } catch {
    return ''
  }
}

function isRunning(pid: number): boolean {
  try {
    process.kill(pid, 0)
    return true
  } catch (error) {
    return codeOf(error) === 'EPERM'
  }
}

function isAbandoned(lockPath: string): boolean {
  try {
    const age = now() - fs.statSync(lockPath).mtimeMs
    const [, pid, host] = /^(\d+) (.*)\n$/.exec(fs.readFileSync(lockPath, 'utf8')) ?? []
    if (pid === undefined) return age > UNSIGNED_AFTER_MS
    return age > ABANDONED_AFTER_MS || (host !== '' && host === hostname() && !isRunning(Number(pid)))
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || meansHeld(error)) return false
    throw error
  }
}

function tryToTake(lockPath: string): boolean {
  try {
    writeFile(lockPath, `${process.pid} ${hostname()}\n`, 'wx')
    return true
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false
    // The file was made, and could not be signed.
    if (codeOf(error) === 'ENOSPC' || codeOf(error) === undefined) removeFile(lockPath)
    throw error
  }
}

/** Under a lock of its own: of two that found the lock abandoned, the slower would remove the faster's new one. */
function clearAbandoned(lockPath: string): void {
  const guard = `${lockPath}.clearing`
  if (!tryToTake(guard)) {
    if (isAbandoned(guard)) removeFile(guard)
    return
  }
  try {
    if (isAbandoned(lockPath)) removeFile(lockPath)
  } finally {
    removeFile(guard)
  }
}

export function withLock<T>(lockPath: string, task: () => T): T {
  const deadline = elapsed() + GIVE_UP_AFTER_MS
  while (!tryToTake(lockPath)) {
    if (elapsed() > deadline) throw new Error(`another process holds ${lockPath}. Delete that file if none is running`)
    if (isAbandoned(lockPath)) clearAbandoned(lockPath)
    pause(2 + Math.random() * 8)
  }
  try {
    return task()
  } finally {
    removeFile(lockPath)
  }
}
