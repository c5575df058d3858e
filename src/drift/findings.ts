// What was removed, added and changed between two cassettes.
import type { HttpRequest, Interaction } from '../http/messages.ts'
import type { Matcher } from '../matching/matchers.ts'
import { changesBetween, type Change } from './changes.ts'
import type { Noise } from './noise.ts'
import { pairByRequest } from './pairing.ts'

export interface Finding {
  kind: 'removed' | 'added' | 'changed'
  /** The interaction's number in each of the two cassettes, counted from 1. */
  before: number | null
  after: number | null
  request: HttpRequest
  changes: Change[]
}

export interface Numbered {
  interaction: Interaction
  number: number
}

export function findingsBetween(old: Numbered[], current: Numbered[], matchers: Matcher[], noise: Noise): Finding[] {
  const [before, after] = [old, current].map((list) => list.map(({ interaction }) => interaction))
  const partners = pairByRequest(before!, after!, matchers, noise)
  const paired = new Set(partners)
  const removed = old.flatMap(({ interaction: { request }, number }, index): Finding[] =>
    paired.has(index) ? [] : [{ kind: 'removed', before: number, after: null, request, changes: [] }],
  )
  const others = current.flatMap(({ interaction, number }, index): Finding[] => {
    const partner = old[partners[index] ?? -1]
    const common = { after: number, request: interaction.request }
    if (!partner) return [{ kind: 'added', before: null, ...common, changes: [] }]
    const changes = changesBetween(partner.interaction, interaction, noise)
    return changes.length > 0 ? [{ kind: 'changed', before: partner.number, ...common, changes }] : []
  })
  return [...removed, ...others]
}
