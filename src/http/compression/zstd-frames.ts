// The framing of zstd (RFC 8878). Node's decoder stops after one frame in some versions, and not in others.

export const ZSTD_MAGIC = Buffer.from('28b52ffd', 'hex')
export const [RAW_BLOCK, REPEATED_BYTE_BLOCK] = [0, 1]
export const LARGEST_BLOCK = 2 ** 17

export interface Block {
  type: number
  /** For a block that repeats one byte, this says how often. */
  size: number
  bytes: Buffer
}

/** Lists the blocks of the frame that `bytes` starts with. `length` is past the end of `bytes` if the frame is cut short. */
export function readFrame(bytes: Buffer): { blocks: Block[]; length: number } {
  if (!bytes.subarray(0, 4).equals(ZSTD_MAGIC)) throw new Error('Not a zstd frame')
  const flags = bytes[4] ?? 0
  const hasWindow = !(flags & 0x20)
  let at = 5 + Number(hasWindow) + [0, 1, 2, 4][flags & 3]! + [Number(!hasWindow), 2, 4, 8][flags >> 6]!
  const blocks: Block[] = []
  while (at + 3 <= bytes.length) {
    const header = bytes.readUIntLE(at, 3)
    const [isLast, type, size] = [header & 1, (header >> 1) & 3, header >> 3]
    const start = at + 3
    at = start + (type === REPEATED_BYTE_BLOCK ? 1 : size)
    blocks.push({ type, size, bytes: bytes.subarray(start, at) })
    if (isLast) return { blocks, length: at + (flags & 4 ? 4 : 0) }
  }
  return { blocks, length: Infinity }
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
