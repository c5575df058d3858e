// Checksums that clients check. When a body changes, a right checksum stays right, and a wrong checksum stays wrong.
import { crypto } from '../../support/lazy.ts'
import { crc32, crc32c, crc64nvme } from './crc.ts'
import { HttpHeaders, parseContentRange, type HeaderPair } from '../headers.ts'
import type { HttpResponse } from '../messages.ts'

/** Gives a digest as a header spells it. */
type Digest = (bytes: Buffer) => string

const hash = (name: string) => (bytes: Buffer) => crypto().createHash(name).update(bytes).digest()
const HASHES = {
  md5: hash('md5'),
  sha1: hash('sha1'),
  sha256: hash('sha256'),
  sha512: hash('sha512'),
  crc32,
  crc32c,
  crc64nvme,
  crc64azure: (bytes: Buffer): Buffer => crc64nvme(bytes).reverse(),
}

export const digest =
  (name: keyof typeof HASHES, spelling: 'base64' | 'hex' | 'decimal'): Digest =>
  (bytes) =>
    spelling === 'decimal' ? String(HASHES[name](bytes).readUInt32BE()) : HASHES[name](bytes).toString(spelling)

const base64 = (...names: (keyof typeof HASHES)[]): Digest[] => names.map((name) => digest(name, 'base64'))

const IN_AMAZON_HEADERS = ['crc32', 'crc32c', 'crc64nvme', 'md5', 'sha1', 'sha256', 'sha512'] as const
/** The digests that each header or trailer may hold, sometimes several at once. */
const IN_HEADERS = new Map<string, readonly Digest[]>([
  ...IN_AMAZON_HEADERS.map((name) => [`x-amz-checksum-${name}`, base64(name)] as const),
  ['x-amz-crc32', [digest('crc32', 'decimal')]],
  ['x-goog-hash', base64('crc32c', 'md5')],
  ['content-md5', [digest('md5', 'base64'), digest('md5', 'hex')]],
  ['x-ms-blob-content-md5', base64('md5')],
  ['x-ms-content-md5', base64('md5')],
  ['x-ms-content-crc64', base64('crc64azure')],
  ['digest', base64('md5', 'sha1', 'sha256', 'sha512')],
  ['content-digest', base64('sha256', 'sha512')],
  ['repr-digest', base64('sha256', 'sha512')],
  ['docker-content-digest', [digest('sha256', 'hex')]],
  ['x-bz-content-sha1', [digest('sha1', 'hex')]],
  ...(['md5', 'sha1', 'sha256'] as const).map((name) => [`x-checksum-${name}`, [digest(name, 'hex')]] as const),
])

const STATES_LENGTH = /^x-goog-stored-content-length$|^x-ms-blob-content-length$/

/** Fits a Content-Range to a body's new length. Returns undefined unless the range had the length `before`. */
function movedRange(value: string, before: number, after: number): string | undefined {
  const range = parseContentRange(value)
  if (range?.length !== before) return undefined
  const { first, total } = range
  return `bytes ${first}-${first + after - 1}/${total === '*' ? total : Number(total) + after - before}`
}

/** Returns the header's value for the body `after`, or undefined unless the value was right for `before`. */
function renewed([name, value]: HeaderPair, before: Buffer, after: Buffer): string | undefined {
  const lower = name.toLowerCase()
  if (STATES_LENGTH.test(lower)) return value === String(before.length) ? String(after.length) : undefined
  if (lower === 'content-range') return movedRange(value, before.length, after.length)
  let result: string | undefined
  for (const digestOf of IN_HEADERS.get(lower) ?? []) {
    const old = digestOf(before)
    if (/^\d+$/.test(value) ? value === old : value.includes(old))
      result = (result ?? value).replace(old, () => (after === before ? old : digestOf(after)))
  }
  return result
}

/** Whether the response has a checksum or a range that is right for exactly these bytes. */
export const dependsOn = ({ headers, trailers }: HttpResponse, bytes: Buffer): boolean =>
  [...headers, ...(trailers ?? [])].some((pair) => renewed(pair, bytes, bytes) !== undefined)

/** Makes each checksum and range that was right for `before` right for `after`. The caller replaces the body. */
export function withDigestsFor(response: HttpResponse, before: Buffer, after: Buffer): HttpResponse {
  const renew = (headers: HttpHeaders): HttpHeaders =>
    new HttpHeaders(Array.from(headers, (pair): HeaderPair => [pair[0], renewed(pair, before, after) ?? pair[1]]))
  return {
    ...response,
    headers: renew(response.headers),
    ...(response.trailers && { trailers: renew(response.trailers) }),
  }
}
