// When a cassette was last found to be up to date. That cannot go in the file, which is to stay as it is, so it is the
// file's own time. A mark in the fraction of its second tells it from the time of an edit or a checkout.
import { now } from '../support/clock.ts'
import { fs, statOf, withoutFsStubs } from '../support/disk.ts'

const MARK_MS = 421.875

export function markChecked(file: string): void {
  const seconds = Math.floor((now() - MARK_MS) / 1000) + MARK_MS / 1000
  try {
    withoutFsStubs(() => fs.utimesSync(file, seconds, seconds))
  } catch {
    // The cassette is then recorded again sooner than need be.
  }
}

/** In milliseconds, or 0. The mark rounds it down, by less than a second. */
export function lastChecked(file: string): number {
  const time = statOf(file)?.mtimeMs ?? 0
  return Math.abs((time % 1000) - MARK_MS) < 0.002 ? time : 0
}
