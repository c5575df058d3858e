// Shows how two long texts differ: first by line, and within the changed lines by word.
import type * as Diff from 'diff'
import { orUndefined } from '../support/errors.ts'
import { loadedLate } from '../support/lazy.ts'
import { commonPrefixLength, count, printable } from '../support/text.ts'

const diff = loadedLate(() => require('diff') as typeof Diff)

const LONGEST_SHORT_VALUE = 80
/** How many characters are shown beside a change, and of a change itself. */
const [CONTEXT, LONGEST_CHANGE] = [40, 160]
/** Only this much is compared, from the first difference on, and with at most this many edits. */
const [LONGEST_COMPARED, MOST_EDITS] = [200_000, 1000]
const MOST_ROWS = 30

/** A row starts with `-` for the old text, `+` for the new, a space for both, or `@` for a line number. */
export type Row = `${'-' | '+' | ' ' | '@'} ${string}`

const middleCut = (text: string, start: number, end: number): string =>
  text.length > start + end + 1 ? `${text.slice(0, start)}…${text.slice(text.length - end)}` : text

const commonSuffixLength = (a: string, b: string, most: number): number => {
  let length = 0
  while (length < most && a[a.length - 1 - length] === b[b.length - 1 - length]) length++
  return length
}

type Piece = Pick<Diff.Change, 'value'> & Partial<Pick<Diff.Change, 'added' | 'removed'>>

/** A text without spaces, such as base64, is one word. So what the two share at each end is taken off first. */
function piecesOf(before: string, after: string): Piece[] {
  const sameStart = commonPrefixLength(before, after)
  const sameEnd = commonSuffixLength(before, after, Math.min(before.length, after.length) - sameStart)
  // A change is widened to whole words, unless the word is too long to be read as one.
  const startOfWord = /(?<!\w)\w{0,20}$/.exec(before.slice(Math.max(0, sameStart - 21), sameStart))?.[0] ?? ''
  const endOfWord = /^\w{0,20}(?!\w)/.exec(before.slice(before.length - sameEnd))?.[0] ?? ''
  const [head, tail] = [sameStart - startOfWord.length, sameEnd - endOfWord.length]
  const [old, now] = [before, after].map((text) => text.slice(head, text.length - tail)) as [string, string]
  const middle = diff().diffWordsWithSpace(old, now, { maxEditLength: MOST_EDITS }) ?? [
    { value: old, removed: true },
    { value: now, added: true },
  ]
  return [{ value: before.slice(0, head) }, ...middle, { value: before.slice(before.length - tail) }]
}

/** One side of the changed lines, with `[-…-]` or `{+…+}` around its own words. */
function rowsOf(pieces: Piece[], sign: '-' | '+'): Row[] {
  const lines: { text: string; isChanged: boolean }[][] = [[]]
  for (const { value, added, removed } of pieces) {
    if (sign === '-' ? added : removed) continue
    const isChanged = Boolean(added || removed)
    for (const [index, text] of value.split('\n').entries()) {
      if (index > 0) lines.push([])
      const last = lines.at(-1)!.at(-1)
      // A change on the other side alone still needs its context here.
      if (last?.isChanged && isChanged) last.text += text
      else if (text !== '') lines.at(-1)!.push({ text, isChanged })
    }
  }
  const [open, close] = sign === '-' ? ['[-', '-]'] : ['{+', '+}']
  return lines.map((runs): Row => {
    const shown = runs.map(({ text, isChanged }, index) =>
      isChanged
        ? open + middleCut(text, LONGEST_CHANGE, CONTEXT) + close
        : middleCut(text, index > 0 || runs.length === 1 ? CONTEXT : 0, index < runs.length - 1 ? CONTEXT : 0),
    )
    return `${sign} ${printable(middleCut(shown.join(''), 4 * LONGEST_CHANGE, CONTEXT))}`
  })
}

const wholeRow = (sign: '-' | '+' | ' ', line: string): Row =>
  `${sign} ${printable(middleCut(line, sign === ' ' ? 2 * CONTEXT : LONGEST_CHANGE, 0))}`

function changedRows(old: string[], now: string[]): Row[] {
  if (old.length === 0 || now.length === 0)
    return [...old.map((line) => wholeRow('-', line)), ...now.map((line) => wholeRow('+', line))]
  const pieces = piecesOf(old.join('\n'), now.join('\n'))
  return [...rowsOf(pieces, '-'), ...rowsOf(pieces, '+')]
}

function textDiff(before: string, after: string): Row[] {
  // The comparison starts one line before the first difference, or inside a line that is very long.
  const same = commonPrefixLength(before, after)
  const lineStart = (end: number): number => (end > 0 ? before.lastIndexOf('\n', end - 1) + 1 : 0)
  const start = Math.max(lineStart(lineStart(same) - 1), same - LONGEST_COMPARED / 2)
  const isCut = Math.max(before.length, after.length) > start + LONGEST_COMPARED
  const [old, now] = [before, after].map((text) => text.slice(start, start + LONGEST_COMPARED).split('\n')) as [
    string[],
    string[],
  ]
  const blocks = diff().diffArrays(old, now, { maxEditLength: MOST_EDITS }) ?? [
    { value: old, removed: true, added: false },
    { value: now, removed: false, added: true },
  ]

  const rows: Row[] = []
  let line = 1
  for (let at = before.indexOf('\n'); at !== -1 && at < start; at = before.indexOf('\n', at + 1)) line++
  let index = 0
  for (; index < blocks.length && rows.length < MOST_ROWS; index++) {
    const { value, added, removed } = blocks[index]!
    if (!added && !removed) {
      line += value.length
      continue
    }
    const earlier = blocks[index - 1]?.value
    const put = added ? value : blocks[index + 1]?.added ? blocks[++index]!.value : []
    const later = blocks[index + 1]?.value[0]
    if (line > 1 || old.length + now.length > 2) rows.push(`@ line ${line}`)
    // A single line between two changes has been shown after the first.
    if (earlier && (earlier.length > 1 || rows.length === 1)) rows.push(wholeRow(' ', earlier.at(-1)!))
    rows.push(
      ...changedRows(removed ? value : [], put).slice(0, 10 * MOST_ROWS),
      ...(later === undefined ? [] : [wholeRow(' ', later)]),
    )
    line += put.length
  }
  const hasMore = isCut || blocks.slice(index).some(({ added, removed }) => added || removed)
  const left = rows.length - MOST_ROWS
  const more = left > 0 ? `and at least ${count(left, 'more line')}` : isCut ? 'the rest is not compared' : 'and more'
  return left > 0 || hasMore ? [...rows.slice(0, MOST_ROWS), `@ ${more}`] : rows
}

/** The values may be JSON strings. Returns undefined if one is missing, or if both are short enough to show whole. */
export function longDifference(before: string | undefined, after: string | undefined): Row[] | undefined {
  if (before === undefined || after === undefined) return undefined
  const stringIn = (json: string): unknown =>
    json.startsWith('"') ? orUndefined((): unknown => JSON.parse(json)) : undefined
  const strings = [stringIn(before), stringIn(after)]
  const [old, now] = (strings.every((each) => typeof each === 'string') ? strings : [before, after]) as [string, string]
  const isLong = (text: string): boolean => text.length > LONGEST_SHORT_VALUE || text.includes('\n')
  return old !== now && (isLong(old) || isLong(now)) ? textDiff(old, now) : undefined
}
