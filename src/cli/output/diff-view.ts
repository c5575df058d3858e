// What `cassette diff` has found, for a terminal, a pull request or a program.
import type { Finding } from '../../drift/findings.ts'
import { requestLine } from '../../http/messages.ts'
import { printable } from '../../support/text.ts'
import { changeLines } from './change-view.ts'
import { print, styled, type Span } from './terminal.ts'

/** One cassette. With `--git` it has a path, and `note` says if it is new, deleted or moved. */
export interface FileFindings {
  path?: string
  note?: string
  findings: Finding[]
}

const MARKS = {
  removed: styled('red', '- removed'),
  added: styled('green', '+ added'),
  changed: styled('yellow', '~ changed'),
}

const linesOf = (findings: Finding[]): Span[][] =>
  findings.flatMap(({ kind, before, after, request, changes }) => [
    [MARKS[kind], ` #${after ?? before} ${requestLine(request)}`],
    ...changeLines(changes),
  ])

export function totalsOf(files: FileFindings[]): string {
  const all = files.flatMap(({ findings }) => findings)
  return Object.keys(MARKS)
    .map((kind) => `${all.filter((finding) => finding.kind === kind).length} ${kind}`)
    .join(', ')
}

export const findingsJson = (findings: Finding[]): object[] =>
  findings.map(({ request: { method, uri }, ...rest }) => ({ method, uri, ...rest }))

export function printFindings({ path, note, findings }: FileFindings): void {
  if (path !== undefined) print(styled('bold', printable(path)), note ? ` (${printable(note)})` : '')
  for (const spans of linesOf(findings)) print(...spans)
  if (path !== undefined) print()
}

/** Markdown takes nothing between such marks for markup, as long as the text has no run of backticks that is as long. */
const marksFor = (text: string, least: number): string =>
  '`'.repeat((text.match(/`+/g) ?? []).reduce((most, { length }) => Math.max(most, length + 1), least))

export function printMarkdown({ path, note, findings }: FileFindings): void {
  if (path !== undefined) {
    const title = printable(note ? `${path} (${note})` : path)
    print(`#### ${marksFor(title, 1)} ${title} ${marksFor(title, 1)}\n`)
  }
  if (findings.length === 0) return
  const text = linesOf(findings)
    .map((spans) => spans.map((span) => (typeof span === 'string' ? span : span.text)).join(''))
    // A sign gives its line a colour only in the first column.
    .map((line) => line.replace(/^( {6})([-+]) /, '$2$1 '))
    .join('\n')
  print(`${marksFor(text, 3)}diff\n${text}\n${marksFor(text, 3)}\n`)
}
