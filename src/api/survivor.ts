// Saves a program's recordings if the program is killed before it can. Playwright, for one, ends its web server with
// SIGKILL. The survivor is a second process, outside the program's process group, that waits for the program to end.
import type * as ChildProcess from 'node:child_process'
import path from 'node:path'
import type * as V8 from 'node:v8'
import type { InsertedCassette } from '../cassette/inserted.ts'
import { HttpHeaders, type HeaderPair } from '../http/headers.ts'
import type { Interaction } from '../http/messages.ts'
import type { SharedRun } from '../library/shared-run.ts'
import type { RedactOptions, Registered } from '../secrets/index.ts'
import { settings } from '../settings/configuration.ts'
import { chosenConfigFile } from '../settings/current-project.ts'
import { fs, withoutFsStubs, writeAll } from '../support/disk.ts'
import { orUndefined } from '../support/errors.ts'
import { once } from '../support/lazy.ts'
import { isList, isPlainObject } from '../support/values.ts'

/** What the survivor needs to open the cassette as the program did. */
export interface Briefing {
  name: string
  libraryDir: string
  configFile: string | false
  folder: string
  owner: string
}

/** The recordings since the last handover. The program's own hooks and secret functions have been applied. */
export interface Handover {
  worthStoring: Interaction[]
  dropped: Interaction[]
  registered: Registered[]
  redact: RedactOptions | false
}

const v8 = once(() => require('node:v8') as typeof V8)
const LENGTH_BYTES = 4

/** V8 cannot serialize an `HttpHeaders`, so each goes as a set of its pairs. An interaction has no other sets. */
function withHeadersSwapped(value: unknown): unknown {
  if (value instanceof HttpHeaders) return new Set(Array.from(value, (pair) => [...pair]))
  if (value instanceof Set) return new HttpHeaders(value as Set<HeaderPair>)
  if (isList(value)) return value.map(withHeadersSwapped)
  if (!isPlainObject(value)) return value
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withHeadersSwapped(item)]))
}

/** Leaves out a last handover that the kill has cut short. Its client has not had the answer. */
export function* handoversIn(descriptor: number): Generator<Handover, void> {
  const { size } = fs.fstatSync(descriptor)
  const read = (position: number, length: number): Buffer => {
    const bytes = Buffer.alloc(length)
    fs.readSync(descriptor, bytes, 0, length, position)
    return bytes
  }
  for (let start = LENGTH_BYTES; start <= size;) {
    const length = read(start - LENGTH_BYTES, LENGTH_BYTES).readUInt32BE()
    if (start + length > size) return
    yield withHeadersSwapped(v8().deserialize(read(start, length))) as Handover
    start += length + LENGTH_BYTES
  }
}

/** The program's side of a survivor, whose process starts at the first handover. */
export class Survivor {
  readonly #cassette: InsertedCassette
  readonly #run: SharedRun
  readonly #libraryDir = settings().cassetteLibraryDir
  #duty: { child: ChildProcess.ChildProcess; spool: number } | undefined
  /** Only Node is known to run the survivor's code with no flags. */
  #isAvailable = !process.versions['bun'] && !process.versions['deno']
  readonly #handedOver = { recorded: 0, worthStoring: 0 }

  constructor(cassette: InsertedCassette, run: SharedRun) {
    this.#cassette = cassette
    this.#run = run
  }

  get isOnDuty(): boolean {
    return this.#duty !== undefined
  }

  /** A pipe would fill up while the survivor starts, so the recordings go through a file that has no name. */
  #start(): void {
    this.#isAvailable = false
    const { folder, owner } = this.#run
    const { name } = this.#cassette
    const briefing: Briefing = { name, libraryDir: this.#libraryDir, configFile: chosenConfigFile(), folder, owner }
    const spool = this.#run.openSpool()
    const { spawn } = require('node:child_process') as typeof ChildProcess
    const child = spawn(process.execPath, [path.join(__dirname, 'survivor.cjs'), JSON.stringify(briefing)], {
      // The survivor holds standard error, so whoever waits for the program's output also waits for the save.
      stdio: ['pipe', 'ignore', 'inherit', spool],
      detached: true,
      windowsHide: true,
      env: { ...process.env, NODE_OPTIONS: '', CASSETTE_JOURNAL: '' },
    })
    this.#duty = { child, spool }
    for (const event of ['error', 'exit']) child.on(event, () => this.dismiss())
    for (const handle of [child, child.stdin as unknown as ChildProcess.ChildProcess]) handle.unref()
  }

  /** Does nothing if no survivor can be started, and `isOnDuty` is then false. */
  handOver(): void {
    if (this.#isAvailable) orUndefined(() => withoutFsStubs(() => this.#start()))
    if (!this.#duty) return
    const { recordings, secrets, handle } = this.#cassette
    recordings.runHooks(handle)
    const recorded = recordings.inOrder(this.#handedOver.recorded)
    const worthStoring = recordings.worthStoring.slice(this.#handedOver.worthStoring)
    this.#handedOver.recorded += recorded.length
    this.#handedOver.worthStoring += worthStoring.length
    const { redact, redactIsOn } = settings()
    const dropped = recorded.filter((interaction) => !worthStoring.includes(interaction))
    const handover: Handover = { worthStoring, dropped, registered: secrets.registered, redact: redactIsOn && redact }
    const bytes = v8().serialize(withHeadersSwapped(handover))
    const length = Buffer.alloc(LENGTH_BYTES)
    length.writeUInt32BE(bytes.length)
    for (const piece of [length, bytes]) withoutFsStubs(() => writeAll(this.#duty!.spool, piece))
  }

  /** Ends the survivor, which then saves nothing. */
  dismiss(): void {
    this.#isAvailable = false
    if (!this.#duty) return
    const { child, spool } = this.#duty
    this.#duty = undefined
    child.kill('SIGKILL')
    withoutFsStubs(() => fs.closeSync(spool))
    this.#run.closeSpool()
  }
}
