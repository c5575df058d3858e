// A quick check that rules out most text, so that it need not be decoded in every way. The usual escapes leave letters
// and digits alone, and base64 spells a run of them in one of three ways.
import { TextSearch } from './text-search.ts'

const SHORTEST_RUN = 7
const LONGEST_RUN = 16

/** What can break up a run: a letter or digit that is escaped once or twice, or a line break inside base64. */
const HIDES_RUNS =
  /%(?:25)?(?:3\d|[46][1-9a-f]|[57][\da]|0a)|%25%|(?:\\|%5c)u00(?:3\d|[46][1-9a-f]|[57][\da])|(?:&|&amp;|%26|u0026)(?:#|%23)(?!3[489];|6[02];|x2[267f];|x3[ce];)|(?:\n|\\n)(?<=[\w+/\\]{60}(?:\r|\\r)?(?:\n|\\n))/i

/** The part of a run's base64 that does not depend on what stands around it. */
const inBase64 = (run: string, shift: number): string =>
  Buffer.from(' '.repeat(shift) + run)
    .toString('base64')
    .slice(Math.ceil((shift * 4) / 3), Math.floor(((shift + run.length) * 4) / 3))

function tracesOf(search: TextSearch<unknown>): TextSearch<true> | undefined {
  const traces = new Map<string, true>()
  for (const wanted of search.strings) {
    const longest = (wanted.match(/[a-z\d]+/gi) ?? []).reduce((a, b) => (b.length >= a.length ? b : a), '')
    if (longest.length < SHORTEST_RUN) return undefined
    const run = longest.slice(-LONGEST_RUN)
    for (const trace of [run, inBase64(run, 0), inBase64(run, 1), inBase64(run, 2)]) traces.set(trace, true)
  }
  return new TextSearch(traces)
}

/** False only if none of the strings is in the text, however encoded. */
export function mayHold(text: string, search: TextSearch<unknown>): boolean {
  const { traces } = (search.derived ??= { traces: tracesOf(search) })
  let isFound = traces === undefined
  traces?.findAll(text, () => (isFound = true))
  return isFound || HIDES_RUNS.test(text)
}
