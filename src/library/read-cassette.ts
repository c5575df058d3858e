// The public `readCassette`.
import path from 'node:path'
import { fileURLToPath } from 'node:url'
import { dependsOn } from '../http/checksums/digests.ts'
import { readable } from '../http/decompressed.ts'
import { earliestRecording, type Interaction } from '../http/messages.ts'
import { aString } from '../support/checks.ts'
import { asJsonData } from '../support/values.ts'
import { writeJournal } from './journal.ts'
import { readDocument, warnOfUnusable } from './storage.ts'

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
  const document = readDocument(absolute)
  const { entries, metadata, tree } = document
  warnOfUnusable(document, absolute)
  writeJournal(() => ({ event: 'opened', path: absolute }))
  // In our own files a body is compressed by the user's wish, or for the sake of its checksum.
  const isByWish = ({ response }: Interaction): boolean =>
    'format_version' in tree && !(response && dependsOn(response, response.body))
  const interactions = entries.map(({ interaction }) => (isByWish(interaction) ? interaction : readable(interaction)))
  return {
    path: absolute,
    interactions,
    originallyRecordedAt: earliestRecording(interactions),
    metadata: asJsonData(metadata),
  }
}
