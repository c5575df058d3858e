// The framing of zstd (RFC 8878). Node's decoder stops after one frame in some versions, and not in others.
import type * as Fzstd from 'fzstd'
import { NO_BYTES } from '../bytes.ts'
import { loadedLate } from '../../support/lazy.ts'

const fzstd = loadedLate(() => require('fzstd') as typeof Fzstd)

export const ZSTD_MAGIC: Buffer = Buffer.from('28b52ffd', 'hex')
const [RAW_BLOCK, REPEATED_BYTE_BLOCK] = [0, 1]
const LARGEST_BLOCK = 2 ** 17

/**
 * Measures the frame that `bytes` starts with. If the frame is cut short, `length` is past the end of `bytes`, and
 * `plainRest` is what has come of a last block that is not compressed.
 */
export function readFrame(bytes: Buffer): { length: number; plainRest: Buffer } {
  if (!bytes.subarray(0, 4).equals(ZSTD_MAGIC)) throw new Error('Not a zstd frame')
  const flags = bytes[4] ?? 0
  const hasWindow = !(flags & 0x20)
  let at = 5 + Number(hasWindow) + [0, 1, 2, 4][flags & 3]! + [Number(!hasWindow), 2, 4, 8][flags >> 6]!
  let plainRest = NO_BYTES
  while (at + 3 <= bytes.length) {
    const header = bytes.readUIntLE(at, 3)
    const [isLast, type, size] = [header & 1, (header >> 1) & 3, header >> 3]
    const start = at + 3
    at = start + (type === REPEATED_BYTE_BLOCK ? 1 : size)
    if (type === RAW_BLOCK && at > bytes.length) plainRest = bytes.subarray(start)
    if (isLast) return { length: at + (flags & 4 ? 4 : 0), plainRest }
  }
  return { length: Infinity, plainRest }
}

/** Node 20 cannot decode zstd, and such a body must still be searched for secrets. The frame may be cut short. */
export function decodeWithoutNode(frame: Buffer, maxLength: number): Buffer {
  const { length, plainRest } = readFrame(frame)
  const blocks: Uint8Array[] = []
  let size = 0
  const decoder = new (fzstd().Decompress)((block) => {
    if ((size += block.length) > maxLength)
      throw Object.assign(new RangeError('Too large'), { code: 'ERR_BUFFER_TOO_LARGE' })
    blocks.push(block)
  })
  decoder.push(frame, length <= frame.length)
  return Buffer.concat([...blocks, plainRest])
}

/** Makes a frame that holds `content` uncompressed. */
export function plainFrame(content: Buffer): Buffer {
  const [noFlags, windowOfOneBlock] = [0, 0x38]
  const parts: Buffer[] = [ZSTD_MAGIC, Buffer.from([noFlags, windowOfOneBlock])]
  for (let at = 0; at === 0 || at < content.length; at += LARGEST_BLOCK) {
    const block = content.subarray(at, at + LARGEST_BLOCK)
    const header = Buffer.alloc(3)
    header.writeUIntLE((block.length << 3) | Number(at + block.length === content.length), 0, 3)
    parts.push(header, block)
  }
  return Buffer.concat(parts)
}

/** A skippable frame has a header of this size, and then any data, which decoders ignore. */
export const SKIPPABLE_HEADER = 8

export const isSkippable = (bytes: Buffer): boolean =>
  bytes.length >= SKIPPABLE_HEADER && bytes.readUInt32LE(0) >>> 4 === 0x184d2a5

export function withSkippedData(frame: Buffer, data: Buffer): Buffer {
  const result = Buffer.concat([frame.subarray(0, SKIPPABLE_HEADER), data])
  result.writeUInt32LE(data.length, 4)
  return result
}
