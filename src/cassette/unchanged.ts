// For `keepUnchanged`: keeps an old recording when the new recording differs from it only in noise.
import { isDeepStrictEqual } from 'node:util'
import { changesBetween } from '../drift/changes.ts'
import { Noise } from '../drift/noise.ts'
import { pairByRequest } from '../drift/pairing.ts'
import { interactionsOf, type CassetteDocument, type Entry } from '../formats/document.ts'
import type { Interaction } from '../http/messages.ts'
import { BUILT_IN, type Matcher } from '../matching/matchers.ts'
import { STAND_IN_MARK } from '../secrets/index.ts'
import { HttpEchoes } from './replay/echoes.ts'

const SHORTEST_REFERENCE = 6

export interface Keeping {
  /** Whether a kept entry gets the date of the new recording. */
  renewsDates: boolean
  matchers: Matcher[]
}

const isOrdered = ({ id, after }: Interaction): boolean => id !== undefined || after !== undefined

/** Returns `entries`, with each new entry replaced by the entry of `old` that says the same, if there is one. */
export function withUnchanged(entries: Entry[], old: Entry[], { renewsDates, matchers }: Keeping): Entry[] {
  const added = entries.filter(({ source }) => !source)
  // A value that a matcher leaves out differs on every run, and so do its echoes.
  const byUrl = matchers.find(({ parts }) => parts.leavesOut === 'params') ?? BUILT_IN.uri
  const byBody = matchers.filter(({ parts }) => parts.leavesOut === 'fields')
  const echoes = new HttpEchoes(matchers)
  const asIfSentNow = (stored: Interaction, { request }: Interaction): Interaction => {
    const body = byBody[0]?.matches(request, stored.request) ? request.body : stored.request.body
    return { ...echoes.applyTo(stored, request), request: { ...stored.request, uri: request.uri, body } }
  }
  const partners = pairByRequest(interactionsOf(old), interactionsOf(added), [BUILT_IN.method, byUrl, ...byBody])
  const requests = interactionsOf(added).map(({ request }) =>
    [request.uri, ...request.headers, request.body.toString('latin1')].join(' '),
  )
  const [quiet, exact] = [new Noise(true), new Noise(false)]
  const kept = new Map<Entry, Entry>()
  const mustBeNew = new Set<Entry>()
  for (const [index, entry] of added.entries()) {
    const partner = old[partners[index] ?? -1]
    if (!partner) continue
    const [before, after] = [asIfSentNow(partner.interaction, entry.interaction), entry.interaction]
    const noise = changesBetween(before, after, exact).filter(({ place }) => !place.startsWith('request'))
    // A changed id is not noise if a later request uses it. Both interactions must then come from the new recording.
    const values = noise.flatMap((change) => change.after?.replace(/^"|"$/g, '') ?? [])
    const isIn = (text: string, value: string): boolean =>
      text.includes(value.length < SHORTEST_REFERENCE ? `"${value}"` : value)
    const users = added.filter((_, other) => other > index && values.some((value) => isIn(requests[other]!, value)))
    for (const user of users) mustBeNew.add(user)
    const hasOtherStandIn = noise.some((change) => standInsOf(change.before) !== standInsOf(change.after))
    const mayStay = users.length === 0 && !mustBeNew.has(entry) && !hasOtherStandIn && before.test === after.test
    if (mayStay && changesBetween(before, after, quiet).length === 0) kept.set(entry, partner)
  }
  // Exchanges that overlap refer to each other, so they stay or go together.
  const ordered = added.filter((entry) => [entry, kept.get(entry)].some((each) => each && isOrdered(each.interaction)))
  if (!ordered.every((entry) => kept.has(entry))) for (const entry of ordered) kept.delete(entry)
  return entries.map((entry) => {
    const partner = kept.get(entry)
    if (!partner || !renewsDates) return partner ?? entry
    return { ...partner, interaction: { ...partner.interaction, recordedAt: entry.interaction.recordedAt } }
  })
}

/** Whether writing `changed` would give the same entries, in whichever order. */
export function isSameDocument(current: CassetteDocument, changed: CassetteDocument): boolean {
  const stored = new Set(interactionsOf(current.entries))
  return (
    changed.entries.length === stored.size &&
    changed.entries.every(
      ({ interaction }) =>
        stored.has(interaction) || current.entries.some((entry) => isDeepStrictEqual(entry.interaction, interaction)),
    ) &&
    isDeepStrictEqual(current.metadata, changed.metadata)
  )
}

const standInsOf = (text = ''): string => String(text.match(new RegExp(`${STAND_IN_MARK}\\w+`, 'g')))
