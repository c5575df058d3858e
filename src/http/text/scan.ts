// Finds known strings in a text, however they are encoded there.
import { applyEdits, disjoint, type Span } from './edits.ts'
import { decodeAll, FORM, JSON_STRING, MARKUP, PERCENT, sourceSpans, WRAPPED_LINES, type Escaping } from './escapes.ts'
import type { TextSearch } from './text-search.ts'
import { mayHold } from './traces.ts'

export interface Hit<T> extends Span {
  /** What was found. A stretch of base64 may hold several. */
  found: T[]
  /** True if the string stood in the text without any encoding. */
  isPlain: boolean
  /** Makes the new text for this span. What `replace` gives for each found string is encoded as that string was. */
  render(replace: (found: T) => string, encode?: Encode): string
}

export type Encode = (text: string, escaping: Escaping) => string

const encodeAsFound: Encode = (text, escaping) => escaping.encode(text)

const ESCAPINGS = [PERCENT, JSON_STRING, MARKUP, FORM, WRAPPED_LINES]
/** Two levels of escapes cover JSON inside JSON, or a URL inside a query. */
const ESCAPE_DEPTH = 2
/** Fewer bytes would turn up by chance in any large picture. */
const SHORTEST_IN_BASE64 = 4
// The pattern avoids {6,}, which overflows V8's stack on a run of some megabytes.
const BASE64_RUN = /[\w+/-]{6}[\w+/-]*={0,2}/g
/** Ordinary text is full of short runs, and most secrets are too long to fit in a short run. */
const LONG_BASE64_RUN = /(?<![\w+/-])[\w+/-]{18}[\w+/-]*={0,2}/g
const SHORTEST_IN_LONG_RUN = 15
/** A large body is searched in pieces of this size, because each decoding makes a copy. */
const PIECE = 2 ** 20
/** A text shorter than this is searched without the quick check of `mayHold`. */
const WORTH_A_LOOK = 200

function inEscapes<T>(
  text: string,
  search: TextSearch<T>,
  escaping: Escaping,
  depth: number,
  base64: boolean,
): Hit<T>[] {
  const decoded = decodeAll(text, escaping)
  const hits = decoded === text ? [] : hitsIn(decoded, search, depth - 1, base64)
  if (hits.length === 0) return hits
  return sourceSpans(text, escaping, hits).flatMap(({ start, end }, index): Hit<T>[] => {
    const hit = hits[index]!
    // A hit without an escape in it was already found in the undecoded text.
    if (text.slice(start, end) === decoded.slice(hit.start, hit.end)) return []
    const render: Hit<T>['render'] = (replace, encode = encodeAsFound) => encode(hit.render(replace, encode), escaping)
    return [{ start, end, found: hit.found, isPlain: false, render }]
  })
}

/** A replacement shifts what follows against base64's groups of four, so the rest of the run is encoded again too. */
function inBase64<T>(run: string, at: number, search: TextSearch<T>): Hit<T>[] {
  const stretches: { shift: number; start: number; decoded: string; hits: Hit<T>[] }[] = []
  for (let shift = 0; shift < 4; shift++) {
    const decoded = Buffer.from(run.slice(shift), 'base64').toString('latin1')
    for (const hit of hitsIn(decoded, search, 1, false)) {
      if (hit.end - hit.start < SHORTEST_IN_BASE64) continue
      stretches.push({ shift, start: shift + 4 * Math.floor(hit.start / 3), decoded, hits: [hit] })
    }
  }
  const merged: typeof stretches = []
  for (const stretch of stretches.sort((a, b) => a.start - b.start)) {
    if (merged.at(-1)?.shift === stretch.shift) merged.at(-1)!.hits.push(...stretch.hits)
    else merged.push(stretch)
  }
  const isUrlSafe = merged.length > 0 && /[-_]/.test(run.slice(merged[0]!.start))
  return merged.map(({ shift, start, decoded, hits }, index) => {
    const end = merged[index + 1]?.start ?? run.length
    const from = ((start - shift) / 4) * 3
    const render: Hit<T>['render'] = (replace, encode) => {
      const edits = hits.map((hit) => ({
        start: hit.start - from,
        end: hit.end - from,
        text: hit.render(replace, encode),
      }))
      const bytes = Buffer.from(applyEdits(decoded.slice(from, Math.floor(((end - shift) * 3) / 4)), edits), 'latin1')
      const encoded = bytes.toString(isUrlSafe ? 'base64url' : 'base64').replace(/=+$/, '')
      const isPadded = end === run.length && (run.endsWith('=') || (!isUrlSafe && (end - start) % 4 === 0))
      return isPadded ? encoded.padEnd(4 * Math.ceil(encoded.length / 4), '=') : encoded
    }
    return { start: at + start, end: at + end, found: hits.flatMap(({ found }) => found), isPlain: false, render }
  })
}

function hitsIn<T>(text: string, search: TextSearch<T>, depth: number, base64: boolean): Hit<T>[] {
  if (text.length < search.shortest) return []
  let hits: Hit<T>[] = []
  search.findAll(text, (start, end, value) =>
    hits.push({ start, end, found: [value], isPlain: true, render: (replace) => replace(value) }),
  )

  if (base64) {
    const rest = applyEdits(
      text,
      disjoint(hits).map(({ start, end }) => ({ start, end, text: ' '.repeat(end - start) })),
    )
    const runs = search.shortest < SHORTEST_IN_LONG_RUN ? BASE64_RUN : LONG_BASE64_RUN
    for (const { 0: run, index } of rest.matchAll(runs)) {
      if (run.length * 3 >= search.shortest * 4) for (const hit of inBase64(run, index, search)) hits.push(hit)
    }
  }
  for (const escaping of depth > 0 ? ESCAPINGS : []) {
    const canHide = escaping === FORM ? search.hasSpace : escaping !== WRAPPED_LINES || base64
    if (canHide && text.includes(escaping.mark)) hits = hits.concat(inEscapes(text, search, escaping, depth, base64))
  }
  return hits.length > 1 ? disjoint(hits) : hits
}

/** Returns the hits in order and without overlaps. The time is linear in the length of the text. */
export function scan<T>(text: string, search: TextSearch<T>): Hit<T>[] {
  if (search.longest === 0 || text.length < search.shortest) return []
  const hitsInPiece = (piece: string): Hit<T>[] =>
    piece.length < WORTH_A_LOOK || mayHold(piece, search) ? hitsIn(piece, search, ESCAPE_DEPTH, true) : []
  if (text.length <= PIECE) return hitsInPiece(text)
  const hits: Hit<T>[] = []
  // A byte that is escaped twice takes at most twelve characters.
  const overlap = 12 * search.longest
  const endOfRun = /[^\w+/=%\\\r\n-]/g
  for (let from = 0; ;) {
    endOfRun.lastIndex = from + PIECE + overlap
    const to = endOfRun.exec(text)?.index ?? text.length
    for (const hit of hitsInPiece(text.slice(from, to)))
      hits.push({ ...hit, start: hit.start + from, end: hit.end + from })
    if (to === text.length) return disjoint(hits)
    from = to - overlap
  }
}
