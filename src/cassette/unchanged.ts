// For `keepUnchanged`: keeps an old recording when the new recording differs from it only in noise.
import { isDeepStrictEqual } from 'node:util'
import { changesBetween, type Change } from '../drift/changes.ts'
import { Noise } from '../drift/noise.ts'
import { pairByRequest } from '../drift/pairing.ts'
import { interactionsOf, type CassetteDocument, type Entry } from '../formats/document.ts'
import type { Interaction } from '../http/messages.ts'
import { interactionParts } from '../http/text/parts.ts'
import { isId, madeUpIn } from '../matching/made-up.ts'
import { BUILT_IN, type Matcher } from '../matching/matchers.ts'
import { STAND_IN_MARK } from '../secrets/index.ts'
import { HttpEchoes } from './replay/echoes.ts'

const SHORTEST_REFERENCE = 6

export interface Keeping {
  /** Whether a kept entry gets the date of the new recording. */
  renewsDates: boolean
  matchers: Matcher[]
  ignoresMadeUp: boolean
}

const isOrdered = ({ id, after }: Interaction): boolean => id !== undefined || after !== undefined

/** Returns `entries`, with each new entry replaced by the entry of `old` that says the same, if there is one. `hasClock` says that `cassette.now` gives the old requests their times again. */
export function withUnchanged(
  entries: Entry[],
  old: Entry[],
  { renewsDates, matchers, ignoresMadeUp }: Keeping,
  hasClock: boolean,
): Entry[] {
  const added = entries.filter(({ source }) => !source)
  // A value that a matcher leaves out differs on every run, and so do its echoes.
  const byUrl = matchers.find(({ parts }) => parts.leavesOut === 'params') ?? BUILT_IN.uri
  const byBody = matchers.filter(({ parts }) => parts.leavesOut === 'fields')
  const echoes = new HttpEchoes(matchers)
  const asIfSentNow = (stored: Interaction, { request }: Interaction): Interaction => {
    const body = byBody[0]?.matches(request, stored.request) ? request.body : stored.request.body
    const { uri } = byUrl.matches(request, stored.request) ? request : stored.request
    return { ...echoes.applyTo(stored, request), request: { ...stored.request, uri, body } }
  }
  const [quiet, exact] = [new Noise(true, [], ignoresMadeUp), new Noise(false)]
  const partners = pairByRequest(interactionsOf(old), interactionsOf(added), [BUILT_IN.method, byUrl, ...byBody], quiet)
  const byHeader = matchers.filter(({ name }) => name.startsWith('header'))
  const needsEqualBody = !ignoresMadeUp && !hasClock && matchers.some(({ parts }) => parts.readsBody)
  const changedInAnswers = new Set<string>()
  const requests = interactionsOf(added).map(({ request }) =>
    [request.uri, ...request.headers, request.body.toString('latin1')].join(' '),
  )
  const kept = new Map<Entry, Entry>()
  // Exchanges that overlap refer to each other, so they stay or go together.
  const groups = [
    added.filter((entry, index) =>
      [entry, old[partners[index] ?? -1]].some((each) => each && isOrdered(each.interaction)),
    ),
  ]
  for (const [index, entry] of added.entries()) {
    const partner = old[partners[index] ?? -1]
    if (!partner) continue
    const [before, after] = [asIfSentNow(partner.interaction, entry.interaction), entry.interaction]
    const changes = changesBetween(before, after, exact)
    const noise = changes.filter(({ place }) => !place.startsWith('request'))
    // If a later request uses a changed id, both interactions must come from the same recording.
    const values = noise.flatMap((change) => change.after?.replace(/^"|"$/g, '') ?? [])
    const isIn = (text: string, value: string): boolean =>
      text.includes(value.length < SHORTEST_REFERENCE ? `"${value}"` : value)
    const users = added.filter((_, other) => other > index && values.some((value) => isIn(requests[other]!, value)))
    groups.push([entry, ...users])
    const hasOtherStandIn = noise.some((change) => standInsOf(change.before) !== standInsOf(change.after))
    // What the user matches on is no noise, or the old request would miss. A value from an earlier answer is the
    // exception, because the old answer gives the old value again.
    const isOwnChange = ({ place, after: value = '' }: Change): boolean =>
      place.startsWith('request body') && ![...changedInAnswers].some((each) => isIn(value, each))
    const isMatch =
      byHeader.every((matcher) => matcher.matches(after.request, before.request)) &&
      !(needsEqualBody && changes.some(isOwnChange))
    for (const value of values) changedInAnswers.add(value)
    const mayStay = isMatch && !hasOtherStandIn && before.test === after.test
    if (mayStay && changesBetween(before, after, quiet).length === 0) kept.set(entry, partner)
  }
  // The ids that a run makes up are paired across the whole cassette.
  if (ignoresMadeUp)
    groups.push(
      added.filter(({ interaction }) => interactionParts(interaction).some(({ text }) => madeUpIn(text).some(isId))),
    )
  const isMixed = (group: Entry[]): boolean => new Set(group.map((entry) => kept.has(entry))).size > 1
  for (let mixed; (mixed = groups.find(isMixed));) for (const entry of mixed) kept.delete(entry)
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
