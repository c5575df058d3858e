// Describes how stubs and requests differ, for refusals and failed assertions.
import type { HttpRequest } from '../http/messages.ts'
import { distanceOf } from '../matching/closest.ts'
import { formatDifferences, type Difference } from '../matching/differences.ts'
import { indent } from '../support/text.ts'
import type { RequestPattern } from './pattern.ts'
import type { Wording } from './wording.ts'

const SHOWN_LINES = 15

export function listing(heading: string, lines: string[]): string {
  const more = lines.length > SHOWN_LINES ? [`and ${lines.length - SHOWN_LINES} more`] : []
  return [heading, ...[...lines.slice(0, SHOWN_LINES), ...more].map((line) => `  ${line}`)].join('\n')
}

/** Finds the candidate that differs least, and words its differences. */
export function nearestOf<T>(
  candidates: readonly T[],
  differencesOf: (candidate: T) => Difference[],
  label: string,
): { candidate: T; how: string } | undefined {
  const ranked = candidates.map((candidate) => {
    const differences = differencesOf(candidate)
    return { candidate, differences, distance: distanceOf(differences) }
  })
  const best = ranked.sort((a, b) => a.distance - b.distance)[0]
  return best && { candidate: best.candidate, how: indent(formatDifferences(best.differences, label).join('\n')) }
}

export function describeStubs(stubs: readonly RequestPattern[], request: HttpRequest, wording: Wording): string[] {
  const nearest = nearestOf(stubs, (stub) => stub.differences(request, wording), 'stub')
  if (!nearest) return []
  const lines = stubs.map((stub) => stub.describe(wording))
  return [listing('Registered stubs:', lines), `Nearest stub: ${nearest.candidate.describe(wording)}\n${nearest.how}`]
}
