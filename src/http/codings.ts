// Applies and undoes a Content-Encoding.
import type { Transform } from 'node:stream'
import type { Zlib, ZlibOptions } from 'node:zlib'
import { codeOf } from '../support/errors.ts'
import { zlib } from '../support/lazy.ts'
import { MAX_BODY_BYTES } from '../support/limits.ts'
import { joinChunks } from './bytes.ts'
import { dependsOn, withDigestsFor } from './checksums/digests.ts'
import type { HttpHeaders } from './headers.ts'
import type { Cause, Chunk, HttpResponse } from './messages.ts'

/** A request or a response. */
export type WithBody = Pick<HttpResponse, 'headers' | 'body' | 'decompressed'>

interface Coding {
  decode(bytes: Buffer, options: ZlibOptions): Buffer
  encode(bytes: Buffer): Buffer
  encoder(size: number): Transform & Zlib
  /** The flush that makes all input so far decodable. */
  flush: number
}

/** Node 20 has no zstd. */
interface Zstd {
  zstdDecompressSync?: Coding['decode']
  zstdCompressSync: Coding['encode']
  createZstdCompress: () => Transform & Zlib
}

const ZSTD_FLUSH = 1

function codingNamed(name: string): Coding | undefined {
  const z = zlib()
  const { Z_SYNC_FLUSH, BROTLI_OPERATION_FLUSH, BROTLI_PARAM_QUALITY } = z.constants
  switch (name) {
    case 'gzip':
    case 'x-gzip':
      return { decode: z.gunzipSync, encode: z.gzipSync, encoder: () => z.createGzip(), flush: Z_SYNC_FLUSH }
    case 'deflate':
      return { decode: z.inflateSync, encode: z.deflateSync, encoder: () => z.createDeflate(), flush: Z_SYNC_FLUSH }
    case 'br': {
      // Brotli's default quality takes seconds for each megabyte.
      const options = (size: number): object => (size > 2 ** 16 ? { params: { [BROTLI_PARAM_QUALITY]: 4 } } : {})
      return {
        decode: z.brotliDecompressSync,
        encode: (bytes) => z.brotliCompressSync(bytes, options(bytes.length)),
        encoder: (size) => z.createBrotliCompress(options(size)),
        flush: BROTLI_OPERATION_FLUSH,
      }
    }
    case 'zstd': {
      const { zstdDecompressSync: decode, zstdCompressSync: encode, createZstdCompress } = z as unknown as Zstd
      return decode && { decode, encode, encoder: () => createZstdCompress(), flush: ZSTD_FLUSH }
    }
    default:
      return undefined
  }
}

/** Returns the codings in the order they were applied, or undefined if there are none or this Node lacks one. */
function codingsOf(headers: HttpHeaders): Coding[] | undefined {
  const names = headers.get('content-encoding')?.toLowerCase().split(',')
  const codings = names?.map((name) => codingNamed(name.trim()))
  return codings?.every((coding) => coding !== undefined) ? codings : undefined
}

export const canEncode = (headers: HttpHeaders): boolean => codingsOf(headers) !== undefined

const TOO_LARGE = Symbol('larger than the limit once decoded')

/**
 * Undoes the Content-Encoding. Returns undefined if there is no coding, or the body is not in that coding. `lenient`
 * also accepts a body that is cut short, and deflate without its wrapper.
 */
function tryDecode(headers: HttpHeaders, body: Buffer, lenient = false): Buffer | typeof TOO_LARGE | undefined {
  const codings = body.length > 0 ? codingsOf(headers) : undefined
  try {
    return codings?.reduceRight((bytes, coding) => {
      const options = { maxOutputLength: MAX_BODY_BYTES, ...(lenient && { finishFlush: coding.flush }) }
      const isRawDeflate = lenient && coding.decode === zlib().inflateSync && (bytes[0]! & 0x0f) !== 8
      return isRawDeflate ? zlib().inflateRawSync(bytes, options) : coding.decode(bytes, options)
    }, body)
  } catch (error) {
    return codeOf(error) === 'ERR_BUFFER_TOO_LARGE' ? TOO_LARGE : undefined
  }
}

export function decode(headers: HttpHeaders, body: Buffer, lenient = false): Buffer | undefined {
  const decoded = tryDecode(headers, body, lenient)
  return decoded === TOO_LARGE ? undefined : decoded
}

export const encode = (headers: HttpHeaders, body: Buffer): Buffer =>
  (codingsOf(headers) ?? []).reduce((bytes, coding) => coding.encode(bytes), body)

/** Returns the decoded body of a message, whether it is stored compressed or not. */
export function contentOf(message: WithBody): Buffer {
  if (message.decompressed) return message.body
  const decoded = decode(message.headers, message.body, true)
  return decoded?.length ? decoded : message.body
}

/** Encodes so that each piece can be decoded as soon as it arrives. `finish: false` leaves the stream open. */
export async function encodePieces(headers: HttpHeaders, pieces: Buffer[], finish: boolean): Promise<Buffer[]> {
  let current = pieces
  for (const coding of codingsOf(headers) ?? []) {
    const encoder = coding.encoder(current.reduce((sum, piece) => sum + piece.length, 0))
    let output: Buffer[] = []
    encoder.on('data', (bytes: Buffer) => output.push(bytes))
    const encoded: Buffer[] = []
    for (const [index, piece] of current.entries()) {
      encoder.write(piece)
      await new Promise<void>((resolve) => {
        if (finish && index === current.length - 1) encoder.once('end', resolve).end()
        else encoder.flush(coding.flush, resolve)
      })
      encoded.push(joinChunks(output))
      output = []
    }
    encoder.destroy()
    current = encoded
  }
  return current
}

// Node cannot decode piece by piece synchronously, so each boundary costs a decoding from the start.
const BOUNDARY_BUDGET_BYTES = 256 * 2 ** 20

function decodedChunks({ headers, body }: HttpResponse, chunks: Chunk[], decodedSize: number): Chunk[] {
  const stride = Math.ceil((chunks.length * decodedSize) / 2 / BOUNDARY_BUDGET_BYTES) || 1
  const result: Chunk[] = []
  let sent = 0
  let decoded = 0
  let delay = 0
  let after: Cause[] | undefined
  for (const [index, chunk] of chunks.entries()) {
    sent += chunk.size
    delay += chunk.delay
    after = chunk.after ?? after
    const isLast = index === chunks.length - 1
    if (!isLast && (index + 1) % stride !== 0) continue
    const reached = isLast ? decodedSize : (decode(headers, body.subarray(0, sent), true)?.length ?? 0)
    if (reached <= decoded) continue
    result.push({ size: reached - decoded, delay, ...(after && { after }) })
    decoded = reached
    delay = 0
    after = undefined
  }
  return result
}

/** The same response with `decoded` as its body, and its chunk boundaries moved along. */
export function withDecodedBody(response: HttpResponse, decoded: Buffer): HttpResponse {
  const result = { ...response, body: decoded, decompressed: true }
  if (dependsOn(response, response.body))
    Object.assign(result, withDigestsFor(result, response.body, decoded), { hasWireDigests: true })
  if (response.chunks) result.chunks = decodedChunks(response, response.chunks, decoded.length)
  return result
}

/** Whether a body is over the limit, as it is or once it is unpacked. */
export function isTooLarge(message: WithBody | undefined): boolean {
  if (!message) return false
  const { headers, body, decompressed } = message
  return body.length > MAX_BODY_BYTES || (!decompressed && tryDecode(headers, body, true) === TOO_LARGE)
}
