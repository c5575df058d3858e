// When a cassette was last found to be up to date. The file's content must not change, so this is kept as its modified
// time. A fixed fraction of a second tells such a time from that of an edit or a checkout.
import { now } from '../support/clock.ts'
import { fs, statOf, withoutFsStubs } from '../support/disk.ts'
import { orUndefined } from '../support/errors.ts'

const MARK_MS = 421.875

export function markChecked(file: string): void {
  const seconds = Math.floor((now() - MARK_MS) / 1000) + MARK_MS / 1000
  // If this fails, the cassette is only recorded again sooner than it needs to be.
  orUndefined(() => withoutFsStubs(() => fs.utimesSync(file, seconds, seconds)))
}

/** Returns the time in milliseconds, which is up to a second early, or 0 if the file has no mark. */
export function lastChecked(file: string): number {
  const time = statOf(file)?.mtimeMs ?? 0
  return Math.abs((time % 1000) - MARK_MS) < 0.002 ? time : 0
}
