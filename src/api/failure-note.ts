// The note that a runner's failed test gets about its cassette: where its answers came from, and how to get new ones.
import path from 'node:path'
import { badAnswerOf } from '../cassette/commit.ts'
import type { InsertedCassette } from '../cassette/inserted.ts'
import { standInNote } from '../cassette/replay/replayed-stand-ins.ts'
import { requestLine, type HttpRequest } from '../http/messages.ts'
import { isWithin, type Owner } from '../library/journal.ts'
import { isInside } from '../library/project.ts'
import { cautiousUri } from '../secrets/index.ts'
import { now } from '../support/clock.ts'
import { formatAge } from '../support/duration.ts'
import { printable, shorten } from '../support/text.ts'

const SHOWN_ERRORS = 3

/** What the hooks of each suite replayed or failed to save, by file and share. The tests of the suite depend on that. */
const ofHooks = new Map<string, Owner & { lines: string[] }>()

function linesAbout(cassette: InsertedCassette): string[] {
  const lineOf = (request: HttpRequest): string =>
    shorten(requestLine({ ...request, uri: cautiousUri(request, cassette.secrets.policy()) }), 200)
  const errors = cassette.playedEntries.flatMap(({ interaction: { request, response } }) =>
    response && response.status < 400 ? [] : `It replayed ${response ? `status ${response.status}` : 'a request with no response'} for ${lineOf(request)}`,
  )
  const bad = badAnswerOf(cassette)
  const unsaved = bad && `Nothing was saved, because the test failed after ${bad.what}${bad.request ? ` for ${lineOf(bad.request)}` : ''}`
  return [...[...new Set(errors)].slice(0, SHOWN_ERRORS), ...(unsaved ? [unsaved] : [])]
}

function headingOf({ path: file, playedEntries, recordings, handle }: InsertedCassette): string {
  const age = handle.originallyRecordedAt && `, recorded ${formatAge(now() - handle.originallyRecordedAt.getTime())} ago`
  const uses = [playedEntries.length > 0 && `replayed${age ?? ''}`, recordings.inOrder().length > 0 && 'recorded live in this run']
  const shown = isInside(process.cwd(), file) ? path.relative(process.cwd(), file) : file
  return `${shown} (${uses.filter(Boolean).join('; ') || (age ? `not played${age}` : 'not recorded')})`
}

export function noteHookAnswers(cassette: InsertedCassette): void {
  const lines = linesAbout(cassette).map((line) => `  ${line}`)
  const key = `${cassette.path} ${cassette.share.test}`
  if (lines.length > 0) ofHooks.set(key, { ...cassette.owner, lines: [`Cassette of its hooks: ${headingOf(cassette)}`, ...lines] })
  else ofHooks.delete(key)
}

/** Returns undefined if the cassette played no part in the test. */
export function failureNote(cassette: InsertedCassette, { hasMissed = false } = {}): string | undefined {
  // If there was a miss, that is the likelier cause, and a word on stand-ins would only distract.
  const standIns = hasMissed ? undefined : standInNote(cassette)
  const { owner, plan, options } = cassette
  if (!owner || plan.isOff) return standIns
  const hooks = [...ofHooks].flatMap(([key, each]) =>
    isWithin(owner, each) && key !== `${cassette.path} ${cassette.share.test}` ? each.lines : [],
  )
  const own = linesAbout(cassette).map((line) => `  ${line}`)
  const wasUsed = cassette.isRecorded || own.length > 0 || cassette.recordings.inOrder().length > 0
  const lines = [...(wasUsed ? [`Cassette: ${headingOf(cassette)}`, ...own] : []), ...hooks].map(printable)
  if (lines.length === 0) return standIns
  const advice = options.isLocked ? "Its option record: 'none' keeps it from being recorded again." : 'To record it again, run: npx cassette update'
  return [...lines, ...(standIns ? [standIns] : []), advice].join('\n')
}
