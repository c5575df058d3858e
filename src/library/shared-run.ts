// What the processes of one run share, so that together they record and replay as one process would. It is a temporary
// folder that holds no more than the cassette does.
import os from 'node:os'
import path from 'node:path'
import { fs, statOf, whenFree, withoutFsStubs, writeFile } from '../support/disk.ts'
import { codeOf } from '../support/errors.ts'
import { readFile } from './files.ts'

/** An interaction that the run has saved. */
export interface Saved {
  owner: string
  /** When its request began. */
  time: number
  /** The one in the file, which is older if an unchanged interaction was kept. */
  date: number
  /** Tells it from other entries of the file. */
  key: string
}

/** False if another process was first. A process that outlives the run finds no folder, and is on its own. */
function isFirst(create: () => void): boolean {
  try {
    withoutFsStubs(create)
    return true
  } catch (error) {
    if (codeOf(error) !== 'EEXIST' && codeOf(error) !== 'ENOENT') throw error
    return codeOf(error) === 'ENOENT'
  }
}

/** The state that the processes of one `cassette run` share through a temporary folder. */
export class SharedRun {
  readonly folder: string
  /** Names this process, or thread, among the others. */
  readonly owner = `${process.pid}-${Math.random().toString(36).slice(2)}`
  readonly #claimed = new Set<number>()
  #saved: Saved[] = []

  constructor(folder = fs.mkdtempSync(path.join(os.tmpdir(), 'cassette-run-'))) {
    this.folder = folder
  }

  /** The file as the first process found it. Later ones would otherwise replay what this run has only just recorded. */
  atStart(current: Buffer | undefined): Buffer | undefined {
    const [own, shared] = [path.join(this.folder, this.owner), path.join(this.folder, 'start')]
    const share = (): void => {
      writeFile(own, current ?? '', 'w')
      fs.linkSync(own, shared)
    }
    if (!statOf(shared) && isFirst(share)) return current
    const bytes = readFile(shared)
    return bytes?.length ? bytes : undefined
  }

  /** Whether this process is the one to play the interaction with that number. */
  claim(number: number): boolean {
    const mark = (): void => writeFile(path.join(this.folder, `played-${number}`), '', 'wx')
    if (!this.#claimed.has(number) && isFirst(mark)) this.#claimed.add(number)
    return this.#claimed.has(number)
  }

  /** Use it only while the cassette is locked. */
  get saved(): Saved[] {
    const bytes = readFile(path.join(this.folder, 'saved'))
    return bytes ? (JSON.parse(bytes.toString()) as Saved[]) : this.#saved
  }

  set saved(saved: Saved[]) {
    this.#saved = saved
    isFirst(() => {
      writeFile(path.join(this.folder, 'saving'), JSON.stringify(saved), 'w')
      whenFree(() => fs.renameSync(path.join(this.folder, 'saving'), path.join(this.folder, 'saved')))
    })
  }

  /** Whether any process has played or saved an interaction. */
  get wasUsed(): boolean {
    return fs.existsSync(this.folder) && fs.readdirSync(this.folder).some((file) => /^(?:played|saved)/.test(file))
  }

  end(): void {
    withoutFsStubs(() => fs.rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 }))
  }
}
