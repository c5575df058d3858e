// Finds the old file of a test or suite that was renamed or moved. A guess is proved by replaying the test from it.
import fs from 'node:fs'
import path from 'node:path'
import { serializeDocument } from '../../formats/editing.ts'
import type { HttpRequest } from '../../http/messages.ts'
import { normalUrl } from '../../http/url.ts'
import { obsoleteCassettes } from '../../journal/obsolete.ts'
import type { Miss } from '../../library/journal.ts'
import { isTestName } from '../../library/names.ts'
import { keyOf } from '../../library/update-orders.ts'
import { orUndefined } from '../../support/errors.ts'
import { sha256 } from '../../support/lazy.ts'
import { valuesByKey } from '../../support/values.ts'
import { removeEmptyFolders } from '../commands/prune.ts'
import type { Target, Workspace } from '../workspace.ts'
import { librariesIn } from './coverage.ts'
import type { TestCommand, TestRun, Use } from './test-command.ts'

/** Each round runs the tests once. A renamed suite needs a round for its hooks, and another for its tests. */
const MOST_ROUNDS = 8

export interface Move {
  from: string
  to: string
}

const targetOf = (file: string): Target => ({ file, name: file, isExplicit: true })
const stemOf = (file: string): string => file.slice(0, -path.extname(file).length).replaceAll(path.sep, '/')
const titlesIn = (file: string): string[] =>
  stemOf(file)
    .replace(/-[\da-f]{8}$/, '')
    .split('/')

/** How well an old file fits a cassette that has missed these requests. 0 if it lacks one of them. */
function fitOf({ from, to }: Move, stored: HttpRequest[], misses: Miss[]): number {
  const fits = misses.map(({ method, uri, bodyHash }) => {
    const alike = stored.filter((each) => each.method === method && normalUrl(each.uri).path === normalUrl(uri).path)
    const scores = alike.map((each) => 1 + Number(each.uri === uri) + 2 * Number(sha256(each.body) === bodyHash))
    return Math.max(0, ...scores)
  })
  if (fits.includes(0)) return 0
  const [before, after] = [titlesIn(from), titlesIn(to)]
  const likeness =
    Number(before.at(-1) === after.at(-1)) + after.filter((title) => before.includes(title)).length / after.length
  return 2 * fits.reduce((sum, fit) => sum + fit) + likeness
}

const byFile = (run: TestRun): Map<string, Use[]> =>
  valuesByKey(Array.from(run.uses.values(), (use) => [path.normalize(use.path), use] as const))

/** Runs the tests offline until no other old file is worth trying. The last run has replayed from the files to be moved. */
export async function findRenames(
  command: TestCommand,
  workspace: Workspace,
): Promise<{ run: TestRun; moves: Move[] }> {
  let moves: Move[] = []
  const tried = new Set<string>()
  const missesByFile = new Map<string, Miss[]>()
  const requestsIn = new Map<string, HttpRequest[]>()
  for (let round = 1; ; round++) {
    const run = await command.offline(Object.fromEntries(moves.map(({ from, to }) => [keyOf(to), from])))
    const uses = byFile(run)
    const holds = ({ to }: Move): boolean =>
      uses.get(to)?.every((use) => !use.hasFailed && use.misses.length === 0) ?? true
    const proved = moves.filter(holds)
    const hasWrongGuess = proved.length < moves.length
    moves = proved

    const homeless = [...uses].filter(
      ([file, all]) =>
        path.isAbsolute(file) &&
        !fs.existsSync(file) &&
        !moves.some(({ to }) => to === file) &&
        all.some(({ misses }) => misses.length > 0),
    )
    for (const [file, all] of homeless)
      missesByFile.set(file, [...(missesByFile.get(file) ?? []), ...all.flatMap(({ misses }) => misses)])
    const leftOver = homeless.length > 0 && round < MOST_ROUNDS ? obsoleteIn(run, workspace) : []
    for (const file of leftOver.filter((each) => !requestsIn.has(each))) {
      const entries = orUndefined(() => workspace.read(targetOf(file)).entries) ?? []
      requestsIn.set(
        file,
        entries.map(({ interaction }) => interaction.request),
      )
    }
    const guesses = homeless
      .flatMap(([to]) => leftOver.map((from) => ({ from, to })))
      .filter(({ from, to }) => !tried.has(keyOf(from, to)))
      .map((move) => ({ move, fit: fitOf(move, requestsIn.get(move.from)!, missesByFile.get(move.to)!) }))
      .filter(({ fit }) => fit > 0)
      .sort((a, b) => b.fit - a.fit)
    const count = moves.length
    for (const { move } of guesses) {
      if (moves.some(({ from, to }) => from === move.from || to === move.to)) continue
      moves.push(move)
      tried.add(keyOf(move.from, move.to))
    }
    if (moves.length === count && !hasWrongGuess) return { run, moves }
  }
}

export const obsoleteIn = ({ lines }: TestRun, { libraryDir }: Workspace): string[] =>
  obsoleteCassettes(lines, [libraryDir, ...librariesIn(lines)]).map(({ file }) => file)

/** The entries of a suite's hooks are signed with the names of the hooks, which have changed with the suite's name. */
function signAnew(file: string, uses: Use[], workspace: Workspace): void {
  workspace.rewrite(targetOf(file), (document) => {
    const signerAt = (index: number): string | undefined => document.entries[index]?.interaction.test
    const newNames = new Map<string | undefined, string>()
    for (const { test, played = [] } of uses) {
      const signer = played.map(signerAt).find((name) => name !== undefined && !newNames.has(name))
      if (test !== undefined && signer !== undefined && signer !== test) newNames.set(signer, test)
    }
    const entries = document.entries.map((entry) => {
      const test = newNames.get(entry.interaction.test)
      return test === undefined ? entry : { ...entry, interaction: { ...entry.interaction, test } }
    })
    return newNames.size > 0 ? serializeDocument({ ...document, entries }, file) : undefined
  })
}

/** Returns the move with the extension that the file keeps. */
export function carryOut({ from, to: wanted }: Move, run: TestRun, workspace: Workspace): Move {
  const to = wanted.slice(0, -path.extname(wanted).length) + path.extname(from)
  fs.mkdirSync(path.dirname(to), { recursive: true })
  fs.copyFileSync(from, to, fs.constants.COPYFILE_EXCL)
  signAnew(to, byFile(run).get(wanted) ?? [], workspace)
  // No runner can tell whether a name that the user chose belongs to a test that was skipped, so that file is left to --prune.
  if (!isTestName(stemOf(from))) return { from, to }
  fs.unlinkSync(from)
  removeEmptyFolders(from, workspace)
  return { from, to }
}
