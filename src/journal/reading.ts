// Reads the journals that test runs have written.
import fs from 'node:fs'
import path from 'node:path'
import { decodeText } from '../formats/syntax/text-file.ts'
import { explainSystemError } from '../library/files.ts'
import type { JournalLine } from '../library/journal.ts'
import { UsageError } from '../support/errors.ts'
import { printable } from '../support/text.ts'
import { isList, isPlainObject } from '../support/values.ts'

const TEXT_FIELDS: Record<string, string[]> = {
  opened: ['path'],
  closed: ['path'],
  listed: ['root', 'file'],
  declared: ['root', 'file', 'slug'],
  wanted: ['name'],
}

/** Returns undefined for a damaged line. */
export function parseLine(text: string): JournalLine | undefined {
  try {
    const line: unknown = JSON.parse(text)
    if (!isPlainObject(line) || !Object.hasOwn(TEXT_FIELDS, String(line['event']))) return undefined
    const isWhole = ['cwd', ...TEXT_FIELDS[String(line['event'])]!].every((key) => typeof line[key] === 'string')
    return isWhole && isList(line['played'] ?? []) && (line['event'] !== 'listed' || isList(line['names']))
      ? (line as JournalLine)
      : undefined
  } catch {
    return undefined
  }
}

/** `file` may be a folder of journals. */
export function readJournal(file: string): JournalLine[] {
  let text
  try {
    if (fs.statSync(file).isDirectory())
      return fs.readdirSync(file).flatMap((name) => readJournal(path.join(file, name)))
    text = decodeText(fs.readFileSync(file))
  } catch (error) {
    throw error instanceof UsageError
      ? error
      : new UsageError(printable(`Cannot read journal ${file}: ${explainSystemError(error)}`))
  }
  return text.split('\n').flatMap((line, index) => {
    const parsed = line.trim() === '' ? [] : parseLine(line)
    if (!parsed)
      throw new UsageError(
        printable(`Journal ${file}, line ${index + 1}, is damaged. Nothing was removed. Run the tests again.`),
      )
    return parsed
  })
}
