// A model repeats an id in pieces, each in an event of its own. So the id shows only once the pieces are joined.
import { mediaType } from '../../http/headers.ts'
import type { Edit } from '../../http/text/edits.ts'
import type { MessagePart } from '../../http/text/parts.ts'

const PIECE =
  /"(?:content|text|delta|arguments|partial_json|response|thinking|reasoning\w*)": ?"((?:[^"\\]|\\.){1,200})"/dg

/** Applies `editsIn` to the joined pieces of a stream. Only edits that keep the length can be spread out again. */
export function spreadEdits({ text, headers }: MessagePart, editsIn: (joined: string) => Edit[]): Edit[] {
  if (!headers || !/event-stream|ndjson/.test(mediaType(headers))) return []
  const pieces = [...text.matchAll(PIECE)]
  const places = pieces.flatMap((piece) => Array.from(piece[1]!, (_, offset) => piece.indices![1]![0] + offset))
  return editsIn(pieces.map((piece) => piece[1]).join(''))
    .filter((edit) => edit.text.length === edit.end - edit.start)
    .flatMap(({ start, text: letters }) =>
      Array.from(letters, (letter, offset) => ({
        start: places[start + offset]!,
        end: places[start + offset]! + 1,
        text: letter,
      })),
    )
}
