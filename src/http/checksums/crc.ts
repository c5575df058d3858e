// The CRCs that storage services use. zlib has only CRC-32, and not on every runtime.
import { once } from '../../support/lazy.ts'

/** Makes a reflected, big-endian CRC of up to 64 bits. It works in two halves, as BigInt is many times slower. */
function crcOf(polynomial: bigint, size: 4 | 8): (bytes: Buffer) => Buffer {
  const tables = once(() => {
    const [high, low] = [new Uint32Array(256), new Uint32Array(256)]
    for (let byte = 0; byte < 256; byte++) {
      let value = BigInt(byte)
      for (let bit = 0; bit < 8; bit++) value = value & 1n ? (value >> 1n) ^ polynomial : value >> 1n
      high[byte] = Number(value >> 32n)
      low[byte] = Number(value & 0xffffffffn)
    }
    return [high, low] as const
  })
  return (bytes) => {
    const [highs, lows] = tables()
    let [high, low] = [size === 8 ? -1 : 0, -1]
    for (let at = 0; at < bytes.length; at++) {
      const index = (low ^ bytes[at]!) & 0xff
      low = ((low >>> 8) | (high << 24)) ^ lows[index]!
      high = (high >>> 8) ^ highs[index]!
    }
    const result = Buffer.alloc(8)
    result.writeInt32BE(~high, 0)
    result.writeInt32BE(~low, 4)
    return result.subarray(8 - size)
  }
}

export const crc32 = crcOf(0xedb88320n, 4)
export const crc32c = crcOf(0x82f63b78n, 4)
export const crc64nvme = crcOf(0x9a6c9329ac4bc9b5n, 8)
