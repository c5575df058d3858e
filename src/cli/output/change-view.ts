// The changes between two interactions, as `diff` and `verify` print them.
import type { Change } from '../../drift/changes.ts'
import { commonPrefixLength, count, printable, shorten } from '../../support/text.ts'
import { UsageError } from '../command.ts'
import { print, styled } from './terminal.ts'

const SHOWN_CHANGES = 50
const SHOWN_LENGTH = 120
const CONTEXT = 30

/** Long values are shown from just before their first difference. */
export function printChanges(changes: Change[]): void {
  for (const { place, before, after } of changes.slice(0, SHOWN_CHANGES)) {
    const same = commonPrefixLength(before ?? '', after ?? '')
    const from = same > SHOWN_LENGTH - CONTEXT ? same - CONTEXT : 0
    const show = (value: string | undefined): string =>
      value === undefined
        ? '(absent)'
        : printable((from > 0 ? '…' : '') + shorten(value.slice(from), SHOWN_LENGTH)) || '(empty)'
    const label = `    ${printable(shorten(place, SHOWN_LENGTH))}: `
    print(label, styled('red', show(before)), ' → ', styled('green', show(after)))
  }
  if (changes.length > SHOWN_CHANGES)
    print(`    and ${count(changes.length - SHOWN_CHANGES, 'more change')}, which --json lists`)
}

/** Splits and checks the values of --ignore. */
export function ignoredNames(given: string[] = []): string[] {
  const names = given.flatMap((list) => list.split(','))
  const path = names.find((name) => /^\$[.[]|\[\d*\]/.test(name))
  if (path === undefined) return names
  throw new UsageError(
    `--ignore takes a name, which counts at any depth, but '${printable(path)}' is a path. Give its last part.`,
  )
}
