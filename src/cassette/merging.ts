// Merges what a process has recorded with the entries that the file has at the time of the save.
import { isDeepStrictEqual } from 'node:util'
import type { Entry } from '../formats/document.ts'
import type { Interaction } from '../http/messages.ts'
import type { Saved, SharedRun } from '../library/shared-run.ts'
import { addTo } from '../support/values.ts'

/** Compares by content if the file has been read again, as after another process has added to it. */
export function without(entries: Entry[], unwanted: Entry[]): Entry[] {
  const byUri = new Map<string, Interaction[]>()
  const same = new Set(unwanted)
  for (const { interaction } of unwanted) addTo(byUri, interaction.request.uri, interaction)
  if (entries.some((entry) => same.has(entry))) return entries.filter((entry) => !same.has(entry))
  return entries.filter(({ interaction }) => {
    const candidates = byUri.get(interaction.request.uri) ?? []
    const index = candidates.findIndex((candidate) => isDeepStrictEqual(candidate, interaction))
    if (index !== -1) candidates.splice(index, 1)
    return index === -1
  })
}

const keyOf = ({ interaction: { request } }: Entry): string => `${request.method} ${request.uri}`

/** Compares loosely, as not every format has a date, and ours has whole seconds. */
const isSameTime = ({ interaction: { recordedAt } }: Entry, { date }: Saved): boolean =>
  recordedAt === undefined || Math.abs(recordedAt.getTime() - date) < 1000

/**
 * Merges for a run that saves many times, or from many processes. The run's entries stay in the order of their requests,
 * and this process writes its own afresh, so that the file is the same as after one save at the end.
 */
export function mergeIntoRun(
  run: SharedRun,
  current: Entry[],
  own: Interaction[],
  outdated: Entry[],
): { entries: Entry[]; noteSaved: (written: Entry[]) => void } {
  const byKey = new Map<string, Entry[]>()
  for (const entry of current) addTo(byKey, keyOf(entry), entry)
  const known = new Map<Entry, Saved>()
  for (const saved of run.saved.toReversed()) {
    const alike = byKey.get(saved.key) ?? []
    const index = alike.findLastIndex((entry) => isSameTime(entry, saved))
    if (index !== -1) known.set(alike.splice(index, 1)[0]!, saved)
  }
  const placed = [
    ...Array.from(known, ([entry, saved]) => ({ ...saved, entry }))
      .filter(({ owner }) => owner !== run.owner)
      .reverse(),
    ...own.map((interaction) => ({
      owner: run.owner,
      time: interaction.recordedAt?.getTime() ?? 0,
      entry: { interaction },
    })),
  ].sort((a, b) => a.time - b.time)
  const older = without(
    current.filter((entry) => !known.has(entry)),
    outdated,
  )
  return {
    entries: [...older, ...placed.map(({ entry }) => entry)],
    noteSaved(written) {
      run.saved = placed.map(({ owner, time }, index) => {
        const entry = written[older.length + index]!
        return { owner, time, date: entry.interaction.recordedAt?.getTime() ?? time, key: keyOf(entry) }
      })
    },
  }
}
