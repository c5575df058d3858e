// Replaces personal data with look-alikes. A look-alike follows from the value alone, so a live request gets the one
// that the recording has.
import { isFormType } from '../../http/body.ts'
import { mediaType } from '../../http/headers.ts'
import type { Interaction } from '../../http/messages.ts'
import { disjoint, type Edit } from '../../http/text/edits.ts'
import { decodeAll, JSON_STRING, MARKUP, PERCENT } from '../../http/text/escapes.ts'
import { editInteraction, interactionParts, withInnerDigests, type MessagePart } from '../../http/text/parts.ts'
import { scan, type Hit } from '../../http/text/scan.ts'
import { TextSearch } from '../../http/text/text-search.ts'
import { sha256 } from '../../support/lazy.ts'
import { eachPair } from '../finding/pairs.ts'
import type { Rules } from '../finding/rules.ts'
import { isBinary } from '../lengths.ts'
import type { Filling } from '../restore.ts'
import type { Report } from '../rewriting.ts'
import { ACCOUNT_HEADER, FOUND_BY_FORM, NAMED, type Kind } from './kinds.ts'

interface Found {
  value: string
  kind: Kind
  /** Set if the value is too short or too common to be replaced anywhere else. */
  onlyAt?: { start: number; end: number }
}

interface Person extends Found {
  lookAlike: string
}

const MOST_ATTEMPTS = 100
/** This many values that are known only by their name are looked for in later requests too. */
const MOST_KEPT = 200
const isCommon = (value: string): boolean => value.length < 4 || /^(?:[a-z]+|\d{1,6})$/.test(value)

function byName(part: MessagePart, { personal }: Rules): Found[] {
  const found: Found[] = []
  const add = (value: string, start: number, end: number): boolean => {
    const isKnownByForm = /^[^@\s]+@[^@\s]+\.\w+$|^\+\d{8,15}$/.test(value)
    if (NAMED.isReal(value, '') && !isKnownByForm)
      found.push({ value, kind: NAMED, ...(isCommon(value) && { onlyAt: { start, end } }) })
    return true
  }
  const { kind, name, text } = part
  if (kind === 'header') {
    if (personal!.has('header', name) ?? ACCOUNT_HEADER.test(name)) add(text, 0, text.length)
  } else if (personal!.stems) {
    const matters = (each: string): boolean => personal!.has(kind === 'uri' ? 'query' : 'field', each) === true
    eachPair(part, personal!.stems, matters, (_, { start, end, escapings, syntax }) =>
      syntax === 'loose' ? false : add(escapings.reduce(decodeAll, text.slice(start, end)), start, end),
    )
  }
  return found
}

function byForm({ kind, text, headers }: MessagePart): Found[] {
  const isForm = kind === 'uri' ? text.includes('%') : headers !== undefined && isFormType(mediaType(headers))
  const decoded = [JSON_STRING, PERCENT, MARKUP].reduce(decodeAll, isForm ? text.replaceAll('+', ' ') : text)
  return FOUND_BY_FORM.flatMap((each) =>
    [...decoded.matchAll(each.pattern!)]
      .filter(({ 0: value, index }) => each.isReal(value, decoded.slice(Math.max(0, index - 60), index)))
      .map(({ 0: value }) => ({ value, kind: each })),
  )
}

/** 8.8.8.8 is no reason to change 8.8.8.88, and Mark is no reason to change Market. */
function standsAlone({ start, end, isPlain }: Hit<Person>, text: string): boolean {
  const before = text.slice(Math.max(0, start - 3), start).replace(/(?:%..|\\.)$/, ' ')
  const isJoined = (left: string, right: string): boolean => /[a-z\d]$/i.test(left) && /^[a-z\d]/i.test(right)
  return !isPlain || !(isJoined(before, text[start]!) || isJoined(text[end - 1]!, text[end] ?? ''))
}

/** The look-alikes of one cassette. */
export class LookAlikes {
  readonly #rules: Rules
  readonly #byKey = new Map<string, string>()
  readonly #taken = new Set<string>()
  #named: Person[] = []

  constructor(rules: Rules) {
    this.#rules = rules
  }

  #lookAlikeFor({ value, kind }: Found): string {
    const key = `${kind.name} ${kind.key?.(value) ?? value}`
    for (let attempt = 0; !this.#byKey.has(key); attempt++) {
      const lookAlike = kind.lookAlike(sha256(`${attempt} ${key}`), attempt, value)
      if (this.#taken.has(lookAlike) && attempt < MOST_ATTEMPTS) continue
      this.#taken.add(lookAlike)
      this.#byKey.set(key, lookAlike)
    }
    return kind.spelledLike?.(this.#byKey.get(key)!, value) ?? this.#byKey.get(key)!
  }

  #foundIn(part: MessagePart): Found[] {
    // In a binary body, the bytes beside a value cannot be told from it.
    if (isBinary(part)) return []
    return [...byName(part, this.#rules), ...byForm(part)].filter(({ value }) => !this.#rules.keepsValue(value))
  }

  /** `replaced` gets each look-alike that was put in, with its value. */
  applyTo(
    interactions: readonly Interaction[],
    { reportFor, replaced }: { reportFor?: (index: number) => Report; replaced?: Map<string, Filling> },
  ): Interaction[] {
    const surveyed = interactions.map((each) =>
      interactionParts(each).map((part) => ({ part, found: this.#foundIn(part) })),
    )
    const people = new Map(this.#named.map((person) => [person.value, person]))
    // What the client sends is first to get its look-alike, because replay knows only those values.
    for (const side of ['request', 'response'])
      for (const { part, found } of surveyed.flat())
        for (const each of part.side === side ? found : []) {
          const lookAlike = this.#lookAlikeFor(each)
          if (!each.onlyAt && !people.has(each.value)) people.set(each.value, { ...each, lookAlike })
        }
    this.#named = [...people.values()].filter(({ kind }) => kind === NAMED).slice(-MOST_KEPT)
    const search = new TextSearch(people)

    return interactions.map((interaction, index) => {
      let next = 0
      const edited = editInteraction(interaction, (part) => {
        const use = ({ value, kind, lookAlike }: Person): string => {
          reportFor?.(index)(kind.name, part)
          const normal = kind.normal?.(value)
          if (normal) replaced?.set(kind.normal!(lookAlike), { value: normal, spelled: normal })
          replaced?.set(lookAlike, { value, spelled: value })
          return lookAlike
        }
        const hits = scan(part.text, search)
        const inPlace = surveyed[index]![next++]!.found.flatMap((each): Edit[] =>
          each.onlyAt ? [{ ...each.onlyAt, text: use({ ...each, lookAlike: this.#lookAlikeFor(each) }) }] : [],
        )
        const keepsLength = hits.length > 0 && isBinary(part)
        const elsewhere = hits
          .filter((hit) => keepsLength || standsAlone(hit, part.text))
          .map(({ start, end, ...hit }): Edit => {
            const text = hit.render(use)
            return { start, end, text: keepsLength ? text.slice(start - end).padStart(end - start, '0') : text }
          })
        return disjoint([...inPlace, ...elsewhere])
      })
      return withInnerDigests(interaction, edited)
    })
  }
}
