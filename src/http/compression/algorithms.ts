// Each content coding, as a way to decode one member and to encode. A member is one whole compressed stream.
import type { Transform } from 'node:stream'
import type { Zlib, ZlibOptions } from 'node:zlib'
import { zlib } from '../../support/lazy.ts'
import { crc32 } from '../checksums/crc.ts'
import { decodeWithoutNode, plainFrame, readFrame, ZSTD_MAGIC } from './zstd-frames.ts'

/** `finishFlush` is set to accept a member that is cut short. */
type Options = ZlibOptions & { maxOutputLength: number }

export interface Coding {
  name: 'gzip' | 'deflate' | 'br' | 'zstd'
  /** Decodes the member that `bytes` starts with, and says how many bytes that member has. */
  decode(bytes: Buffer, options: Options): { content: Buffer; length: number }
  encode(bytes: Buffer): Buffer
  /** It is missing if this Node lacks the coding. */
  encoder?: ((size: number) => Transform & Zlib) | undefined
  /** The flush that makes all input so far decodable. */
  flush: number
  /** The bytes that each member starts with. */
  magic?: Buffer
}

type Decompress = (bytes: Buffer, options: ZlibOptions) => Buffer

/** Node 20 has no zstd. */
interface Zstd {
  zstdDecompressSync?: Decompress
  zstdCompressSync?: Coding['encode']
  createZstdCompress?: () => Transform & Zlib
}

const ZSTD_FLUSH = 1
const GZIP_MAGIC = Buffer.from('1f8b08', 'hex')
const GZIP_TRAILER = 8

const counting =
  (decompress: Decompress): Coding['decode'] =>
  (bytes, options) => {
    const { buffer, engine } = decompress(bytes, { ...options, info: true }) as unknown as {
      buffer: Buffer
      engine: Zlib
    }
    return { content: buffer, length: engine.bytesWritten }
  }

/** A gzip header has ten bytes, and then the optional fields that its flags announce (RFC 1952). */
function gzipHeaderLength(bytes: Buffer): number {
  if (!bytes.subarray(0, 3).equals(GZIP_MAGIC)) throw new Error('Not gzip')
  const [checksum, extra, name, comment] = [2, 4, 8, 16].map((flag) => bytes.readUInt8(3) & flag)
  let at = extra ? 12 + bytes.readUInt16LE(10) : 10
  for (const text of [name, comment]) if (text) at = bytes.indexOf(0, at) + 1 || bytes.length
  return checksum ? at + 2 : at
}

const checksumOf = (content: Buffer): number =>
  (zlib() as { crc32?: (bytes: Buffer) => number }).crc32?.(content) ?? crc32(content).readUInt32BE()

/** Node's gunzip does not say where a member ends, and gives nothing at all if junk follows the member. */
const gunzipMember: Coding['decode'] = (bytes, options) => {
  const start = gzipHeaderLength(bytes)
  const { content, length } = counting(zlib().inflateRawSync)(bytes.subarray(start), options)
  const end = start + length + GZIP_TRAILER
  if (options.finishFlush === undefined) {
    const isIntact =
      bytes.readUInt32LE(end - 4) === content.length && bytes.readUInt32LE(end - 8) === checksumOf(content)
    if (!isIntact) throw new Error('The gzip checksum is wrong')
  }
  return { content, length: end }
}

const decodeZstdFrame: Coding['decode'] = (bytes, options) => {
  const { length } = readFrame(bytes)
  if (length > bytes.length && options.finishFlush === undefined) throw new Error('The zstd frame is cut short')
  const own = (zlib() as Zstd).zstdDecompressSync
  const frame = bytes.subarray(0, length)
  return { content: own ? own(frame, options) : decodeWithoutNode(frame, options.maxOutputLength), length }
}

/** Some servers send deflate without its wrapper. */
export const rawDeflate = (wrapped: Coding): Coding => ({
  ...wrapped,
  decode: counting(zlib().inflateRawSync),
  encode: zlib().deflateRawSync,
})

export function codingNamed(name: string): Coding | undefined {
  const z = zlib()
  const { Z_SYNC_FLUSH: flush, BROTLI_OPERATION_FLUSH, BROTLI_PARAM_QUALITY } = z.constants
  switch (name) {
    case 'gzip':
    case 'x-gzip':
      return {
        name: 'gzip',
        decode: gunzipMember,
        encode: z.gzipSync,
        encoder: () => z.createGzip(),
        flush,
        magic: GZIP_MAGIC,
      }
    case 'deflate':
      return { name, decode: counting(z.inflateSync), encode: z.deflateSync, encoder: () => z.createDeflate(), flush }
    case 'br': {
      // Brotli's default quality takes seconds for each megabyte.
      const options = (size: number): object => (size > 2 ** 16 ? { params: { [BROTLI_PARAM_QUALITY]: 4 } } : {})
      return {
        name,
        decode: counting(z.brotliDecompressSync),
        encode: (bytes) => z.brotliCompressSync(bytes, options(bytes.length)),
        encoder: (size) => z.createBrotliCompress(options(size)),
        flush: BROTLI_OPERATION_FLUSH,
      }
    }
    case 'zstd': {
      const { zstdCompressSync: encode = plainFrame, createZstdCompress } = z as Zstd
      const encoder = createZstdCompress && (() => createZstdCompress())
      return { name, decode: decodeZstdFrame, encode, encoder, flush: ZSTD_FLUSH, magic: ZSTD_MAGIC }
    }
    default:
      return undefined
  }
}
