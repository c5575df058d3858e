// Playwright keeps each body of a HAR in a file of its own, which `_file` names.
import path from 'node:path'
import { digest } from '../../http/checksums/digests.ts'
import { isList, isPlainObject, type PlainObject } from '../../support/values.ts'
import { dig } from '../tools/foreign.ts'
import { BodyFile } from '../tree.ts'

/** Gets a name that stays inside the folder as far as its text shows. */
export type BodyFileReader = (name: string) => BodyFile

export interface BodyFileChanges {
  written: Map<string, Buffer>
  /** No entry of this HAR names them any more. */
  dropped: BodyFile[]
}

export const LEADS_OUTSIDE = "leads out of the HAR's folder, so it is not read"

const sha1 = digest('sha1', 'hex')

/** As Playwright names them. */
export const isNamedByContent = ({ name, bytes }: BodyFile): boolean =>
  bytes !== undefined && path.posix.basename(name).startsWith(`${sha1(bytes)}.`)

/** The same path on every system. */
export const normalName = (name: string): string => path.posix.normalize(name.replaceAll('\\', '/'))

function holdersIn(tree: unknown): PlainObject[] {
  const entries = dig(tree, 'log', 'entries')
  return (isList(entries) ? entries : [])
    .flatMap((entry) => [dig(entry, 'request', 'postData'), dig(entry, 'response', 'content')])
    .filter((holder): holder is PlainObject => isPlainObject(holder) && Boolean(holder['_file']))
}

/** Git may have changed the line ends at checkout. A name that is a hash shows what they were. */
function asRecorded(file: BodyFile): BodyFile {
  if (!file.bytes?.includes('\r\n') || isNamedByContent(file)) return file
  const withLineFeeds = Buffer.from(file.bytes.toString('latin1').replaceAll('\r\n', '\n'), 'latin1')
  const mended = new BodyFile(file.name, withLineFeeds)
  return isNamedByContent(mended) ? mended : file
}

/** Puts the files in the place of their names, and returns them. */
export function attachBodyFiles(tree: unknown, read: BodyFileReader): BodyFile[] {
  const files = new Map<string, BodyFile>()
  for (const holder of holdersIn(tree)) {
    if (typeof holder['_file'] !== 'string') continue
    const name = normalName(holder['_file'])
    const isOutside = /^(?:\/|\.\.(?:\/|$))|[:\0]/.test(name)
    if (!files.has(name))
      files.set(name, isOutside ? new BodyFile(holder['_file'], undefined, LEADS_OUTSIDE) : asRecorded(read(name)))
    holder['_file'] = files.get(name)
  }
  return [...files.values()]
}

/**
 * Names the changed bodies in `tree`, which an edit has made anew. A hash of the old content could give away a short
 * secret, so such a name goes. Any other stays, unless another entry needs it.
 */
export function settleBodyFiles(tree: unknown, stored: readonly BodyFile[]): BodyFileChanges {
  const before = new Map(stored.map((file) => [file.name, file]))
  const holders = holdersIn(tree).filter((holder) => holder['_file'] instanceof BodyFile)
  const fileOf = (holder: PlainObject): BodyFile => holder['_file'] as BodyFile
  const kept = new Set(holders.map(fileOf).filter((file) => before.get(file.name) === file))
  const written = new Map<string, Buffer>()
  for (const holder of holders.filter((each) => !kept.has(fileOf(each)))) {
    const [old, bytes] = [before.get(fileOf(holder).name)!, fileOf(holder).bytes!]
    const isFree = !kept.has(old) && !isNamedByContent(old) && (written.get(old.name)?.equals(bytes) ?? true)
    const { dir, ext } = path.posix.parse(old.name)
    const name = isFree ? old.name : path.posix.join(dir, sha1(bytes) + (ext || '.dat'))
    written.set(name, bytes)
    holder['_file'] = new BodyFile(name, bytes)
  }
  return { written, dropped: stored.filter((file) => file.bytes && !kept.has(file) && !written.has(file.name)) }
}
