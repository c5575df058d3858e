// Applies and undoes a Content-Encoding.
import { MAX_BODY_BYTES } from '../support/limits.ts'
import { joinChunks } from './bytes.ts'
import { dependsOn, withDigestsFor } from './checksums/digests.ts'
import { codingNamed, type Coding } from './compression/algorithms.ts'
import { contentIn, isOverLimit, segmentsOf, type Segment } from './compression/members.ts'
import type { HttpHeaders } from './headers.ts'
import type { Cause, Chunk, HttpResponse } from './messages.ts'

/** A request or a response. */
export type WithBody = Pick<HttpResponse, 'headers' | 'body' | 'decompressed'>

const namesIn = (headers: HttpHeaders): string[] =>
  headers
    .get('content-encoding')
    ?.toLowerCase()
    .split(',')
    .map((name) => name.trim()) ?? []

/** Returns the codings in the order they were applied, or undefined if there are none or this Node lacks one. */
function codingsOf(headers: HttpHeaders): Coding[] | undefined {
  const codings = namesIn(headers).map(codingNamed)
  return codings.length > 0 && codings.every((coding): coding is Coding => coding?.encoder !== undefined)
    ? codings
    : undefined
}

export const canEncode = (headers: HttpHeaders): boolean => codingsOf(headers) !== undefined

export interface Unpacked {
  content: Buffer
  /** The segments of each coding, outermost first. */
  layers: Segment[][]
}

const TOO_LARGE = Symbol('larger than the limit once decoded')

function tryUnpack(headers: HttpHeaders, body: Buffer, lenient: boolean): Unpacked | typeof TOO_LARGE | undefined {
  if (body.length === 0 || !headers.has('content-encoding')) return undefined
  const codings = namesIn(headers)
    .filter((name) => name !== 'identity' && name !== '')
    .map(codingNamed)
  if (codings.length === 0 || !codings.every((coding) => coding !== undefined)) return undefined
  try {
    return codings.reduceRight<Unpacked>(
      ({ content, layers }, coding) => {
        const segments = segmentsOf(content, coding, lenient)
        return { content: contentIn(segments), layers: [...layers, segments] }
      },
      { content: body, layers: [] },
    )
  } catch (error) {
    return isOverLimit(error) ? TOO_LARGE : undefined
  }
}

/**
 * Undoes the Content-Encoding, in all members. Returns undefined if there is no coding, or the body is not in that
 * coding. `lenient` also accepts a body that is cut short, and deflate without its wrapper.
 */
export function unpack(headers: HttpHeaders, body: Buffer, lenient = false): Unpacked | undefined {
  const unpacked = tryUnpack(headers, body, lenient)
  return unpacked === TOO_LARGE ? undefined : unpacked
}

export const decode = (headers: HttpHeaders, body: Buffer, lenient = false): Buffer | undefined =>
  unpack(headers, body, lenient)?.content

/**
 * Whether encoding the content again gives every client what the original bytes gave it. Several members are a part of
 * the gzip format, and decoders join them. With the other codings, some decoders stop after the first.
 */
export function isReproducible(headers: HttpHeaders, { layers }: Unpacked): boolean {
  const codings = codingsOf(headers)?.toReversed()
  const isPlain = (segments: Segment[], index: number): boolean =>
    segments.every(({ isMember }) => isMember) && (segments.length === 1 || codings![index]!.name === 'gzip')
  return codings !== undefined && layers.every(isPlain)
}

/** Whether a body is compressed in a way that its content alone would not bring back. */
export function needsWireBytes({ headers, body, decompressed }: WithBody): boolean {
  const unpacked = decompressed ? undefined : unpack(headers, body, true)
  return unpacked !== undefined && !isReproducible(headers, unpacked)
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
    const encoder = coding.encoder!(current.reduce((sum, piece) => sum + piece.length, 0))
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
/** Starting a decoder takes about as long as decoding this many bytes. */
const COST_OF_MEMBER = 2 ** 16

function decodedChunks({ headers, body }: HttpResponse, chunks: Chunk[], decodedSize: number): Chunk[] {
  const members = unpack(headers, body, true)?.layers.flat().length ?? 1
  const stride =
    Math.ceil((chunks.length * (decodedSize + (members - 1) * COST_OF_MEMBER)) / 2 / BOUNDARY_BUDGET_BYTES) || 1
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
  return body.length > MAX_BODY_BYTES || (!decompressed && tryUnpack(headers, body, true) === TOO_LARGE)
}
