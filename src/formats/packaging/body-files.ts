// Playwright keeps each body of a HAR in a file of its own, which `_file` names.
import path from 'node:path'
import { digest } from '../../http/checksums/digests.ts'
import { isList, isPlainObject, type PlainObject } from '../../support/values.ts'
import { dig } from '../tools/foreign.ts'
import { BodyFile } from '../tree.ts'

/** Reads a body's file. The name is relative and has no `..`, but may still pass through a symbolic link. */
export type BodyFileReader = (name: string) => BodyFile

export interface BodyFileChanges {
  written: Map<string, Buffer>
  /** The files that no entry of this HAR names any more. */
  dropped: BodyFile[]
}

export const LEADS_OUTSIDE = "leads out of the HAR's folder, so it is not read"

const sha1 = digest('sha1', 'hex')

/** Whether the file is named by the SHA-1 of its content, as Playwright names it. */
export const isNamedByContent = ({ name, bytes }: BodyFile): boolean =>
  bytes !== undefined && path.posix.basename(name).startsWith(`${sha1(bytes)}.`)

/** Spells a path in the same way on every system. */
export const normalName = (name: string): string => path.posix.normalize(name.replaceAll('\\', '/'))

function holdersIn(tree: unknown): PlainObject[] {
  const entries = dig(tree, 'log', 'entries')
  return (isList(entries) ? entries : [])
    .flatMap((entry) => [dig(entry, 'request', 'postData'), dig(entry, 'response', 'content')])
    .filter((holder): holder is PlainObject => isPlainObject(holder) && Boolean(holder['_file']))
}

/** Undoes Git's change of line ends at checkout, if the hash in the file's name shows that there was such a change. */
function asRecorded(file: BodyFile): BodyFile {
  if (!file.bytes?.includes('\r\n') || isNamedByContent(file)) return file
  const withLineFeeds = Buffer.from(file.bytes.toString('latin1').replaceAll('\r\n', '\n'), 'latin1')
  const mended = new BodyFile(file.name, withLineFeeds)
  return isNamedByContent(mended) ? mended : file
}

/** Replaces each `_file` name in the tree with its BodyFile, and returns those files. */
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
 * Chooses a file name for each edited body in `tree`. A name that is a hash of the old content is replaced, because it
 * could give away a short secret. Any other name is kept, unless another entry needs it.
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
