// The public `readCassette`.
import path from 'node:path'
import { fileURLToPath } from 'node:url'
import { earliestRecording, type Interaction } from '../http/messages.ts'
import { aString } from '../support/checks.ts'
import { asJsonData } from '../support/values.ts'
import { writeJournal } from './journal.ts'
import { readDocument } from './storage.ts'

export interface CassetteFile {
  path: string
  interactions: Interaction[]
  originallyRecordedAt: Date | undefined
  metadata: Record<string, unknown>
}

/** Reads a cassette file without inserting it. */
export function readCassette(file: string | URL): CassetteFile {
  const given = typeof file === 'object' && file !== null && 'href' in file ? fileURLToPath(file.href) : file
  aString(given, 'The path given to readCassette')
  const absolute = path.resolve(given)
  const { entries, metadata } = readDocument(absolute)
  writeJournal(() => ({ event: 'opened', path: absolute }))
  const interactions = entries.map(({ interaction }) => interaction)
  return {
    path: absolute,
    interactions,
    originallyRecordedAt: earliestRecording(interactions),
    metadata: asJsonData(metadata),
  }
}
