// What the journals of a test run say about each cassette.
import fs from 'node:fs'
import path from 'node:path'
import type { Interaction } from '../http/messages.ts'
import { folded } from '../library/case-twins.ts'
import { contentHash, type JournalLine } from '../library/journal.ts'
import { isAtEarlierLimit, isCut, isTestName, mayStandFor, stemsOf } from '../library/names.ts'
import { isInside, packageRootOf } from '../library/project.ts'
import { testFilesFor } from '../library/test-names.ts'
import { statOf } from '../support/disk.ts'
import { addTo } from '../support/values.ts'
import { finishedDeclarations } from './declarations.ts'

function realPath(file: string): string {
  return fs.existsSync(file) ? fs.realpathSync.native(file) : file
}

/** A journal from another machine has that machine's paths, so each is also read relative to where its tests ran. */
function readingsOf(file: string, cwd: string): string[] {
  const system = /^(?:[a-z]:|[/\\]{2})/i.test(cwd) ? path.win32 : path.posix
  return [...new Set([file, path.resolve(system.relative(cwd, file).replaceAll('\\', '/'))].map(realPath))]
}

/** A path that names no file here may have named `file` on the disk where the tests ran, if that ignores case. */
function mayBeSameFile(used: string, file: string): boolean {
  const [first, second] = [statOf(used), statOf(file)]
  return !first || first.ino === second?.ino
}

type FileEvent = Extract<JournalLine, { path: string }>
type Declared = Extract<JournalLine, { event: 'declared' }>

export interface Unused {
  /** Undefined if the cassette was never inserted. */
  interactions: number[] | undefined
  /** The journals cannot rule out that a skipped test or another project still needs what is unused. */
  isUncertain: boolean
}

/** The journals of a test run, summed up to tell which cassettes and interactions were not used. */
export class Usage {
  /** Paths and names are case-folded, because on macOS and Windows a test may use any spelling. */
  readonly #events = new Map<string, { file: string; line: FileEvent }[]>()
  readonly #finished: Set<JournalLine>
  readonly #roots = new Set([process.cwd()])
  readonly #listedNames = new Set<string>()
  readonly #listedFiles = new Set<string>()
  readonly #declared = new Map<string, Declared[]>()

  constructor(lines: JournalLine[]) {
    this.#finished = finishedDeclarations(lines)
    for (const line of lines) {
      if (line.event === 'opened' || line.event === 'closed') {
        for (const file of readingsOf(line.path, line.cwd)) addTo(this.#events, folded(file), { file, line })
        continue
      }
      if (line.event === 'wanted') {
        this.#list(line.name)
        continue
      }
      for (const root of readingsOf(line.root, line.cwd)) {
        this.#roots.add(root)
        if (line.event === 'declared') addTo(this.#declared, path.join(root, line.file), line)
        else this.#listedFiles.add(path.join(root, line.file))
      }
      if (line.event === 'listed') for (const name of line.names) this.#list(name)
    }
  }

  #list(name: string): void {
    for (const stem of [name, ...stemsOf(name)]) this.#listedNames.add(folded(stem))
  }

  /** No cassette was in use, as with CASSETTE_RECORD=off. */
  get isOff(): boolean {
    return [...this.#events.values()].flat().every(({ line }) => line.event === 'closed' || line.isOff)
  }

  get isEmpty(): boolean {
    return this.#events.size === 0
  }

  #neverInserted(given: string, cassette: string): Unused | undefined {
    const [name, key] = [given.normalize().toLowerCase(), folded(given)]
    // The library may be above or below the folder that the names are relative to.
    const isNamed = (known: string): boolean =>
      `/${key}`.endsWith(`/${known}`) || (isTestName(name) && known.endsWith(`/${key}`))
    if (this.#listedNames.has(key) || [...this.#listedNames].some(isNamed)) return undefined
    if (!isTestName(name)) return { interactions: undefined, isUncertain: true }
    // The start of a suite's title alone would fit any file that happens to begin with the same letters.
    const tails = name
      .split('/')
      .flatMap((first, index, all) => (index > 0 && isCut(first) ? [] : all.slice(index).join('/')))
    const roots = new Set([...this.#roots, packageRootOf(path.dirname(cassette)) ?? process.cwd()])
    const [ofWholeName = [], ...ofTails] = tails.map((tail) => [...roots].flatMap((root) => testFilesFor(tail, root)))
    // If the whole name leads to a file that ran, a source file that is named like one of its suites is a coincidence.
    const hasRun = (file: string): boolean => this.#listedFiles.has(file) || this.#declared.has(file)
    const files = ofWholeName.some(hasRun) ? ofWholeName : [...ofWholeName, ...ofTails.flat()]
    const segments = name.replace(/-[\da-f]{8}$/, '').split('/')
    const unlisted = files.filter((file) => !this.#listedFiles.has(file))
    // A name that was shortened may have lost the end of its title, and the title of any suite.
    const isShortened = isCut(segments.at(-2)!) || isAtEarlierLimit(name)
    const mayBeInName = ({ slug, isSuite }: Declared): boolean =>
      segments.some((segment) => mayStandFor(segment, slug)) ||
      (isShortened && (isSuite === true || slug.startsWith(segments.at(-1)!)))
    // The cassette stays if its test file did not run, or if its test was declared but did not run.
    const mayNeedIt = (line: Declared): boolean => !this.#finished.has(line) && mayBeInName(line)
    if (unlisted.some((file) => this.#declared.get(file)?.some(mayNeedIt) ?? true)) return undefined
    // A library outside the project may also hold the cassettes of another project.
    const mayBeForeign = files.length === 0 && ![...this.#roots].some((root) => isInside(root, cassette))
    return { interactions: undefined, isUncertain: unlisted.length > 0 || mayBeForeign }
  }

  /** The lines that open or close the file, under any spelling of its path. */
  eventsOf(cassette: string): FileEvent[] {
    const real = realPath(cassette)
    const alike = new Set([real, cassette].flatMap((file) => this.#events.get(folded(file)) ?? []))
    return [...new Set([...alike].filter(({ file }) => mayBeSameFile(file, real)).map(({ line }) => line))]
  }

  /** Undefined where the cassette is in use, or the run says nothing of it. */
  unusedIn(target: { file: string; name: string }, bytes: Buffer, stored: Interaction[]): Unused | undefined {
    const events = this.eventsOf(target.file)
    const closings = events.filter((event) => event.event === 'closed')
    const hash = contentHash(bytes)
    if (closings.length * 2 !== events.length || closings.some((closing) => closing.hash !== hash || !closing.played))
      return undefined
    const ran = new Set(closings.map(({ test }) => test))
    // An interaction is judged by the test that recorded it. If it names no test, the cassette's name is used.
    const verdicts = new Map<string | undefined, Unused | undefined>()
    for (const test of new Set([undefined, ...stored.map((interaction) => interaction.test)])) {
      if (ran.has(test)) verdicts.set(test, { interactions: [], isUncertain: !isTestName(test ?? target.name) })
      else if (test !== undefined || ran.size === 0)
        verdicts.set(test, this.#neverInserted(test ?? target.name, target.file))
    }
    if (ran.size === 0 && stored.every(({ test }) => test === undefined)) return verdicts.get(undefined)
    const played = new Set(closings.flatMap((closing) => closing.played!))
    const interactions = stored.flatMap(({ test }, index) => (verdicts.get(test) && !played.has(index) ? index : []))
    const isUncertain = interactions.some((index) => verdicts.get(stored[index]!.test)!.isUncertain)
    return {
      interactions: ran.size === 0 && interactions.length === stored.length ? undefined : interactions,
      isUncertain,
    }
  }
}
