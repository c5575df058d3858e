// A zip of a HAR and the files of its bodies, as Playwright writes it.
import path from 'node:path'
import type AdmZip from 'adm-zip'
import { messageOf } from '../../support/errors.ts'
import { loadedLate } from '../../support/lazy.ts'
import { MAX_FILE_BYTES } from '../../support/limits.ts'
import { formatSize } from '../../support/text.ts'
import { BodyFile, FormatProblem } from '../tree.ts'
import { normalName, type BodyFileChanges } from './body-files.ts'

const Zip = loadedLate(() => require('adm-zip') as typeof AdmZip)

export const isZip = (bytes: Buffer): boolean => /^504b(?:0304|0506)$/.test(bytes.toString('hex', 0, 4))

function unpacking<T>(task: () => T): T {
  try {
    return task()
  } catch (error) {
    throw new FormatProblem(`it is a zip that cannot be unpacked (${messageOf(error).replace(/^ADM-ZIP: /, '')}).`)
  }
}

/** The files of one zip. They stay in memory, so a name in the zip never becomes a path on disk. */
export class Archive {
  readonly #bytes: Buffer
  readonly #entries: Map<string, AdmZip.IZipEntry>
  readonly #harName: string | undefined

  constructor(bytes: Buffer) {
    this.#bytes = bytes
    const entries = unpacking(() => new (Zip())(bytes).getEntries()).filter(({ isDirectory }) => !isDirectory)
    this.#entries = new Map(entries.map((entry) => [normalName(entry.entryName), entry]))
    this.#harName = [...this.#entries.keys()].find((name) => /\.har$/i.test(name) && !name.startsWith('__MACOSX/'))
    // The declared sizes can be trusted, because unpacking fails for an entry that is larger than it declares.
    const size = entries.reduce((sum, { header }) => sum + Math.max(header.size, header.compressedSize), 0)
    if (this.#harName !== undefined && size > MAX_FILE_BYTES)
      throw new FormatProblem(`it unpacks to more than the limit of ${formatSize(MAX_FILE_BYTES)}.`)
  }

  get har(): Buffer | undefined {
    return this.#harName === undefined ? undefined : this.#read(this.#harName)
  }

  #read(name: string): Buffer | undefined {
    return unpacking(() => this.#entries.get(name)?.getData())
  }

  #besideHar(name: string): string {
    return path.posix.join(path.posix.dirname(this.#harName!), name)
  }

  readonly bodyFile = (name: string): BodyFile => new BodyFile(name, this.#read(this.#besideHar(name)))

  /** The files that are neither the HAR nor one of `named`. */
  strays(named: readonly BodyFile[]): BodyFile[] {
    const known = new Set([this.#harName, ...named.map(({ name }) => this.#besideHar(name))])
    const others = [...this.#entries.keys()].filter((name) => !known.has(name))
    return others.map((name) => this.bodyFile(path.posix.relative(path.posix.dirname(this.#harName!), name)))
  }

  packed(har: Buffer, { written, dropped }: BodyFileChanges): Buffer {
    const zip = new (Zip())(this.#bytes)
    const stored = (name: string): string => this.#entries.get(name)?.entryName ?? name
    for (const { name } of dropped) zip.deleteFile(stored(this.#besideHar(name)))
    for (const [name, bytes] of written) zip.addFile(stored(this.#besideHar(name)), bytes)
    zip.updateFile(stored(this.#harName!), har)
    return zip.toBuffer()
  }
}
