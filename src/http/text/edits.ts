// Replacements in a text, by their start and end.
export interface Span {
  start: number
  end: number
}

export interface Edit extends Span {
  text: string
}

/**
 * Sorts spans and removes their overlaps. A span inside another is dropped, and of two equal spans the first stays.
 * A span that overlaps only in part is cut to start where the other ends, so that all of both is still covered.
 */
export function disjoint<T extends Span>(spans: readonly T[]): T[] {
  const result: T[] = []
  if (spans.length === 0) return result
  let reached = -1
  for (const span of spans.toSorted((a, b) => a.start - b.start || b.end - a.end)) {
    if (span.end <= reached) continue
    result.push(span.start < reached ? { ...span, start: reached } : span)
    reached = span.end
  }
  return result
}

export function applyEdits(text: string, edits: readonly Edit[]): string {
  let result = ''
  let position = 0
  for (const edit of edits) {
    result += text.slice(position, edit.start) + edit.text
    position = edit.end
  }
  return result + text.slice(position)
}

/** As `applyEdits` for bytes. The texts of the edits are byte strings. */
export function editedBytes(bytes: Buffer, edits: readonly Edit[]): Buffer {
  const result = Buffer.alloc(
    edits.reduce((size, { start, end, text }) => size + text.length - (end - start), bytes.length),
  )
  let [position, length] = [0, 0]
  for (const { start, end, text } of edits) {
    length += bytes.copy(result, length, position, start)
    length += result.write(text, length, 'latin1')
    position = end
  }
  bytes.copy(result, length, position)
  return result
}

/** Where each of the rising `offsets` lies after the edits. An offset inside an edit moves to the end of that edit. */
export function shiftOffsets(offsets: readonly number[], edits: readonly Edit[]): number[] {
  let next = 0
  let shift = 0
  return offsets.map((offset) => {
    for (; next < edits.length && edits[next]!.start < offset; next++) {
      const { start, end, text } = edits[next]!
      shift += text.length - (end - start)
    }
    return Math.max(offset, edits[next - 1]?.end ?? 0) + shift
  })
}

/** Whether one of `spans`, which are in order and disjoint, covers all of `span`. */
export function liesWithin({ start, end }: Span, spans: readonly Span[]): boolean {
  let [low, high] = [0, spans.length]
  while (low < high) {
    const middle = (low + high) >> 1
    if (spans[middle]!.start <= start) low = middle + 1
    else high = middle
  }
  return end <= (spans[low - 1]?.end ?? -1)
}
