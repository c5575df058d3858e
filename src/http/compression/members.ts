// A compressed body may be several members in a row, with other bytes between or after them. Clients differ in how
// much of such a body they decode, so it is edited member by member and keeps its shape.
import { codeOf } from '../../support/errors.ts'
import { MAX_BODY_BYTES } from '../../support/limits.ts'
import { joinChunks } from '../bytes.ts'
import { editedBytes, shiftOffsets, type Edit, type Span } from '../text/edits.ts'
import { rawDeflate, type Coding } from './algorithms.ts'
import { isSkippable, SKIPPABLE_HEADER, withSkippedData } from './zstd-frames.ts'

/** A member, or else bytes that are no part of the content: a skippable frame, padding or junk. */
export interface Segment extends Span {
  isMember: boolean
  data: Buffer
  /** Returns the bytes of the segment with other data in it. */
  rebuild(data: Buffer): Buffer
}

export const isOverLimit = (error: unknown): boolean => codeOf(error) === 'ERR_BUFFER_TOO_LARGE'

function segmentAt(start: number, body: Buffer, coding: Coding, room: number, lenient: boolean): Segment {
  const bytes = body.subarray(start)
  if (coding.name === 'zstd' && isSkippable(bytes)) {
    const frame = bytes.subarray(0, SKIPPABLE_HEADER + bytes.readUInt32LE(4))
    const data = frame.subarray(SKIPPABLE_HEADER)
    return {
      start,
      end: start + frame.length,
      isMember: false,
      data,
      rebuild: (other) => withSkippedData(frame, other),
    }
  }
  try {
    const options = { maxOutputLength: Math.max(room, 1), ...(lenient && { finishFlush: coding.flush }) }
    const { content, length } = coding.decode(bytes, options)
    const end = Math.min(start + length, body.length)
    // A small result is copied, because it would keep the decoder's whole buffer in memory.
    const data = content.length < 2 ** 16 ? Buffer.from(content) : content
    // A lenient decoder may take text for the start of a member, and make nothing of it.
    if (start === 0 || data.length > 0 || (end > start && end < body.length))
      return { start, end, isMember: true, data, rebuild: (other) => coding.encode(other) }
  } catch (error) {
    if (start === 0 || isOverLimit(error)) throw error
  }
  const next = coding.magic ? body.indexOf(coding.magic, start + 1) : -1
  const end = next === -1 ? body.length : next
  return { start, end, isMember: false, data: body.subarray(start, end), rebuild: (other) => other }
}

/** Throws if `body` does not start in this coding. `lenient` accepts a cut, and deflate without its wrapper. */
export function segmentsOf(body: Buffer, named: Coding, lenient: boolean): Segment[] {
  const coding = lenient && named.name === 'deflate' && (body[0]! & 0x0f) !== 8 ? rawDeflate(named) : named
  const segments: Segment[] = []
  for (let [start, room] = [0, MAX_BODY_BYTES]; start === 0 || start < body.length;) {
    const segment = segmentAt(start, body, coding, room, lenient || start > 0)
    segments.push(segment)
    room -= segment.data.length
    start = segment.end || Infinity
  }
  return segments
}

export const contentIn = (segments: Segment[]): Buffer =>
  joinChunks(segments.flatMap(({ isMember, data }) => (isMember ? [data] : [])))

const edited = (bytes: Buffer, edits: readonly Edit[]): Buffer =>
  edits.length === 0 ? bytes : editedBytes(bytes, edits)

/**
 * Turns edits of the content into edits of the compressed bytes. `layers` has the segments of each coding, outermost
 * first. The members are searched as one text, as a secret may span two of them.
 */
export function editsOfSegments(layers: Segment[][], editsFor: (text: string) => readonly Edit[]): Edit[] {
  const [segments = [], ...inner] = layers
  const content = contentIn(segments)
  const edits = inner.length > 0 ? editsOfSegments(inner, editsFor) : editsFor(content.toString('latin1'))
  const newContent = edited(content, edits)
  let reached = 0
  const ends = shiftOffsets(
    segments.map(({ isMember, data }) => (reached += isMember ? data.length : 0)),
    edits,
  )
  return segments.flatMap((segment, index) => {
    const { start, end, isMember, data } = segment
    const newData = isMember
      ? newContent.subarray(ends[index - 1] ?? 0, ends[index])
      : edited(data, editsFor(data.toString('latin1')))
    return newData.equals(data) ? [] : { start, end, text: segment.rebuild(newData).toString('latin1') }
  })
}
