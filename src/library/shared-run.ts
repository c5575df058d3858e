// What the processes of one run share, so that together they record and replay as one process would. It is a temporary
// folder that holds no more than the cassette does.
import os from 'node:os'
import path from 'node:path'
import { childrenOf, fs, removeFile, retryWhileBusy, statOf, withoutFsStubs, writeFile } from '../support/disk.ts'
import { codeOf, orUndefined } from '../support/errors.ts'
import { readFile } from './files.ts'

/** An interaction that the run has saved. */
export interface Saved {
  owner: string
  /** When the request began. */
  time: number
  /** The date in the file, which is older than `time` if an unchanged interaction was kept. */
  date: number
  /** Tells this interaction from the other entries of the file. */
  key: string
}

/** Returns false if another process made the file first. A process that outlives the run's folder counts as first. */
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
  readonly owner: string
  readonly #claimed = new Set<number>()
  #saved: Saved[] = []

  constructor(
    folder = fs.mkdtempSync(path.join(os.tmpdir(), `cassette-run-${process.pid}-`)),
    owner = `${process.pid}-${Math.random().toString(36).slice(2)}`,
  ) {
    this.folder = folder
    this.owner = owner
  }

  /** Returns the file as the first process found it, so that later processes do not replay this run's recordings. */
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

  /** Reserves the interaction with that number for this process. Returns false if another process has played it. */
  claim(number: number): boolean {
    const mark = (): void => writeFile(path.join(this.folder, `played-${number}`), '', 'wx')
    if (!this.#claimed.has(number) && isFirst(mark)) this.#claimed.add(number)
    return this.#claimed.has(number)
  }

  /** Read and set this only while the cassette is locked. */
  get saved(): Saved[] {
    const bytes = readFile(path.join(this.folder, 'saved'))
    return bytes ? (JSON.parse(bytes.toString()) as Saved[]) : this.#saved
  }

  set saved(saved: Saved[]) {
    this.#saved = saved
    isFirst(() => {
      writeFile(path.join(this.folder, 'saving'), JSON.stringify(saved), 'w')
      retryWhileBusy(() => fs.renameSync(path.join(this.folder, 'saving'), path.join(this.folder, 'saved')))
    })
  }

  /** Opens a file with no name, for the survivor of this process. The folder then stays until `closeSpool`. */
  openSpool(): number {
    const file = path.join(this.folder, `spool-${this.owner}`)
    writeFile(path.join(this.folder, `survivor-${this.owner}`), '', 'w')
    const descriptor = fs.openSync(file, 'wx+', 0o600)
    fs.unlinkSync(file)
    return descriptor
  }

  closeSpool(): void {
    withoutFsStubs(() => removeFile(path.join(this.folder, `survivor-${this.owner}`)))
  }

  #has(pattern: RegExp): boolean {
    return childrenOf(this.folder).some(({ name }) => pattern.test(name))
  }

  /** Whether any process has played or recorded an interaction. */
  get wasUsed(): boolean {
    return this.#has(/^(?:played|saved|survivor)/)
  }

  end(): void {
    if (this.#has(/^survivor/)) return
    withoutFsStubs(() => fs.rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 }))
  }

  /** Ends the run if the process that began it is gone. */
  endIfOrphaned(): void {
    const pid = Number(path.basename(this.folder).split('-')[2])
    if (!orUndefined(() => process.kill(pid, 0))) this.end()
  }
}
