// Takes the secrets out of interactions. Recording, matching, messages and the command line all go through here.
import { fromByteString, toByteString } from '../http/bytes.ts'
import { HttpHeaders } from '../http/headers.ts'
import type { HttpRequest, Interaction } from '../http/messages.ts'
import { markedName, mayBeData } from './apart.ts'
import { isWord } from './finding/values.ts'
import { detect, USER_INFO_RULE, type Detection } from './finding/detect.ts'
import { applyEdits, disjoint, liesWithin, type Edit, type Span } from './edits.ts'
import { isPercentEncoded, PERCENT } from './search/escapes.ts'
import { quoteBareValues } from './json-numbers.ts'
import { bodyOf, editInteraction, labelOf, urlOf, withInnerDigests, type Place } from './places.ts'
import type { Policy, Registered } from './policy.ts'
import { scan, type Encode, type Hit } from './search/scan.ts'
import {
  asUrlPassword,
  isIssuedStandIn,
  isPlaceholder,
  sentStandIn,
  STAND_IN_MARK,
  withEscapedStandIns,
} from './stand-ins.ts'
import { KnownSecrets, type Learned, type Secret, type Spelling } from './known-secrets.ts'

/** Never holds the value. */
export interface Finding {
  /** The index in the list that was given. */
  interaction: number
  place: string
  rule: string
}

interface Mark extends Span {
  /** Empty for text that stays. */
  secrets: Secret[]
  /** The rule that found it here, if one did. */
  rule?: string
  render(): string
}

type Detected = Detection & { secret?: Secret; isSent?: boolean }

/** The names under which one request has each secret. Replay can fill an echo only under one of those. */
type SentNames = Map<Secret, Set<string>>

export interface RedactionOptions {
  /** Secrets that were registered at some earlier time. */
  registered?: readonly Registered[]
  /** Secrets that other cassettes have met. */
  learned?: readonly Learned[]
  /** The stand-ins of a suite's cassette count from another number than those of its tests, which hold both. */
  numbersFrom?: number | undefined
  /** Fail if a function in `filterSensitiveData` does. */
  strict?: boolean
  /** A placeholder in the place of a credential becomes our stand-in, so that it matches any live credential. */
  forMatching?: boolean
  /** Replace what the rules find only where they find it. */
  inPlaceOnly?: boolean
  /** The names under which the client's values each get a stand-in of their own. */
  apart?: ReadonlySet<string>
  /** Replace a registered word also inside a longer one, as earlier releases did. */
  insideWords?: boolean
}

/** The password 'postgres' is no reason to change 'postgresql', nor 12345678 a longer number. */
function isInsideLongerWord({ found, isPlain, start, end }: Hit<Spelling>, text: string, insideWords = false): boolean {
  const { placeholder, value } = found[0]!.secret
  const isRegistered = placeholder !== undefined
  const isOrdinary = isRegistered
    ? /^\d{1,6}$/.test(value) || (/^[A-Za-z][a-z]{0,14}$/.test(value) && (value.length < 4 || isWord(value)))
    : /^(?:[a-z]{1,15}|\d{1,15})$/.test(value)
  if (!isPlain || !isOrdinary || (isRegistered && insideWords)) return false
  const alike = /\d/.test(value) ? /\d/ : /[a-z]/
  const before = /(?:%..|\\.)$/.test(text.slice(Math.max(0, start - 3), start)) ? '' : (text[start - 1] ?? '')
  // A long word of the user's own that follows a prefix, as in /botsupersecret/, is still the secret.
  const isContinued =
    (alike.test(before) || (alike.test('a') && /^[A-Z][a-z]/.test(before + value))) &&
    !(isRegistered && value.length > 8)
  const isInIdentifier = isRegistered && alike.test('a') && /^_[a-z]/.test(text.slice(end, end + 2))
  return isContinued || isInIdentifier || alike.test(text[end] ?? '')
}

const encodeEcho: Encode = (text, escaping) =>
  escaping === PERCENT ? withEscapedStandIns(PERCENT.encode(text)) : escaping.encode(text)

const isEncodedEcho = ({ start, end, value }: Detection, { side, text }: Place): boolean =>
  side === 'response' && isPercentEncoded(text.slice(start, end), value)

const MOST_CLEAN_URIS = 2000

/** One pass over a list of interactions, which finds their secrets and replaces them. */
export class Redaction {
  readonly findings: Finding[] = []
  /** The credentials that requests had, by their stand-in: the value, and how it was spelled there. */
  readonly sent = new Map<string, { value: string; spelled: string }>()
  /** What the rules found here that is a secret wherever else it turns up. */
  readonly worthRemembering: Learned[]
  /** By name, the values in URLs and request bodies that could as well be data. `apply` fills it. */
  readonly sentValues = new Map<string, Set<Secret>>()
  readonly #policy: Policy
  readonly #options: RedactionOptions
  readonly #known: KnownSecrets
  readonly #interactions: readonly Interaction[]
  /** For each interaction, for each of its places. */
  readonly #detected: Detected[][][]
  /** These two are by value. Most headers come again and again. */
  readonly #detectedInHeaders = new Map<string, { place: Place; found: Detection[] }>()
  readonly #hitsInHeaders = new Map<string, Hit<Spelling>[]>()
  /** A URL comes at least twice: as stored, and live. */
  readonly #cleanUris = new Set<string>()
  #hasDetected = false

  /** Learns the secrets of all the interactions first, so that one found late also goes from those before it. */
  constructor(interactions: readonly Interaction[], policy: Policy, options: RedactionOptions = {}) {
    this.#policy = policy
    this.#options = options
    this.#interactions = interactions
    this.#known = new KnownSecrets(options.numbersFrom)
    for (const registered of options.registered ?? []) this.#known.register(registered)
    for (const interaction of interactions) {
      for (const registered of policy.registeredFor(interaction, options)) this.#known.register(registered)
    }
    this.#detected = interactions.map((interaction) => {
      const places: Detected[][] = []
      editInteraction(interaction, (place) => {
        places.push(this.#learn(place))
        return []
      })
      return places
    })
    this.worthRemembering = this.#known.unmistakable
    // One that is only a spelling of a secret of these interactions must not take that one's place.
    const isNew = (secret: Learned): boolean =>
      this.#known.isEmpty || scan(secret.value, this.#known.search).length === 0
    for (const secret of options.learned?.filter(isNew) ?? [])
      if (policy.rules?.stillHides(secret)) this.#known.addLearned(secret)
  }

  #existingIn({ text }: Place): Span[] {
    if (this.#policy.placeholders.size === 0 && !text.includes(STAND_IN_MARK)) return []
    return Array.from(text.matchAll(this.#policy.existing), ({ 0: found, index }) => ({
      start: index,
      end: index + found.length,
    }))
  }

  #detectIn(place: Place): Detection[] {
    const { rules } = this.#policy
    if (!rules || place.kind !== 'header' || this.#interactions.length < 2) return rules ? detect(place, rules) : []
    let known = this.#detectedInHeaders.get(place.text)
    if (known?.place.name !== place.name || known.place.side !== place.side)
      this.#detectedInHeaders.set(place.text, (known = { place, found: detect(place, rules) }))
    return known.found.length === 0 ? known.found : known.found.map((detection) => ({ ...detection }))
  }

  #learn(place: Place): Detected[] {
    const { placeholders } = this.#policy
    const existing = this.#existingIn(place)
    for (const { start, end } of existing) this.#known.reserve(place.text.slice(start, end))
    const detections: Detected[] = this.#detectIn(place)
    if (detections.length === 0) return detections
    this.#hasDetected = true

    return detections.filter((detection) => {
      const { value, start, end, name, rule } = detection
      if (placeholders.has(value)) return false
      if (isIssuedStandIn(value)) {
        // It may be from another cassette, and then this one has it as a credential of the client.
        if (place.side === 'request') this.sent.set(sentStandIn(name), { value, spelled: value })
        return false
      }
      if (isPlaceholder(value)) return this.#options.forMatching === true
      if (liesWithin(detection, existing)) return false
      const spelled = place.text.slice(start, end)
      if (place.side === 'request') {
        for (const [partName, part] of detection.parts ?? [])
          this.sent.set(sentStandIn(partName), { value: part, spelled: part })
        this.sent.set(sentStandIn(name), { value, spelled })
      }
      if (this.#options.inPlaceOnly) return true
      detection.secret = this.#known.add(detection, spelled)
      detection.isSent = place.side === 'request'
      for (const [partName, part] of detection.parts ?? [])
        if (!isPlaceholder(part)) this.#known.add({ name: partName, value: part, rule })
      return true
    })
  }

  #hitsIn({ kind, text }: Place): Hit<Spelling>[] {
    let hits = kind === 'header' ? this.#hitsInHeaders.get(text) : undefined
    if (hits) return hits
    hits = scan(text, this.#known.search).filter((hit) => !isInsideLongerWord(hit, text, this.#options.insideWords))
    if (kind === 'header') this.#hitsInHeaders.set(text, hits)
    return hits
  }

  #editsFor(place: Place, detected: Detected[], sentNames: SentNames, report: (rule: string) => void): readonly Edit[] {
    const known = this.#known
    if (detected.length === 0 && place.text.length < known.search.shortest) return []
    const hits = this.#hitsIn(place)
    if (hits.length + detected.length === 0) return []
    for (const { secret } of [...detected, ...hits.flatMap(({ found }) => found)])
      if (secret) secret.source ??= place.side

    const replace = (spelling: Spelling, preferred = ''): string => {
      const names = sentNames.get(spelling.secret)
      const { secret } = spelling
      const name = (names?.has(preferred) ? preferred : names?.values().next().value) ?? secret.name
      if (secret.source !== 'request' || !mayBeData(secret, name)) return known.replacement(spelling, name)
      if (place.side === 'request' && place.kind !== 'header')
        this.sentValues.set(name, (this.sentValues.get(name) ?? new Set<Secret>()).add(secret))
      return known.replacement(spelling, this.#options.apart?.has(name) ? markedName(name, secret) : name)
    }
    const spread = hits
      .filter(({ found }) => found.some(({ secret }) => !known.isOrdinary(secret)))
      .map((hit): Mark => ({
        ...hit,
        secrets: hit.found.map(({ secret }) => secret),
        render: () => hit.render(replace, place.side === 'response' ? encodeEcho : undefined),
      }))
    const isRegistered = ({ secrets }: Mark): boolean => secrets[0]?.placeholder !== undefined
    const starts = new Set(detected.map(({ start }) => start))
    // Of two marks with one span the first wins. A Basic login goes whole, also if only its password is registered.
    const marks = disjoint<Mark>([
      ...this.#existingIn(place)
        .filter(({ start }) => !starts.has(start))
        .map((span) => ({ ...span, secrets: [], render: () => place.text.slice(span.start, span.end) })),
      ...spread.filter((mark) => isRegistered(mark) && !detected[0]?.parts),
      ...detected.map((detection) => {
        const { start, end, secret, name, rule } = detection
        const render = (): string => {
          const text = secret ? replace({ secret }, name) : sentStandIn(name)
          if (rule === USER_INFO_RULE && name === 'password' && place.text[start - 1] === ':')
            return asUrlPassword(text)
          return isEncodedEcho(detection, place) ? withEscapedStandIns(text) : text
        }
        return { start, end, rule, secrets: secret ? [secret] : [], render }
      }),
      ...spread,
    ])

    const edits: Edit[] = []
    for (const mark of marks) {
      if (mark.rule === undefined && mark.secrets.length === 0) continue
      const text = mark.render()
      if (text === place.text.slice(mark.start, mark.end)) continue
      edits.push({ start: mark.start, end: mark.end, text })
      for (const rule of mark.rule === undefined ? mark.secrets.map((secret) => secret.rule) : [mark.rule]) report(rule)
    }
    return place.kind === 'body' ? quoteBareValues(place.text, edits, place.side === 'response') : edits
  }

  #apply(interaction: Interaction, index: number, detected: Detected[][]): Interaction {
    const sentNames: SentNames = new Map()
    for (const { secret, name, isSent } of detected.flat())
      if (secret && isSent) sentNames.set(secret, (sentNames.get(secret) ?? new Set<string>()).add(name))
    const reported = new Set<string>()
    let next = 0
    const edited = editInteraction(interaction, (place) =>
      this.#editsFor(place, detected[next++] ?? [], sentNames, (rule) => {
        const finding = { interaction: index, place: labelOf(place), rule }
        if (reported.size < reported.add(`${finding.place}\n${rule}`).size) this.findings.push(finding)
      }),
    )
    return withInnerDigests(interaction, edited)
  }

  /**
   * The interactions without their secrets. One that had none is returned as it is. Where a secret first appears
   * decides whether it counts as sent by the client or issued by the server.
   */
  apply(): Interaction[] {
    if (this.#known.isEmpty && !this.#hasDetected) return [...this.#interactions]
    return this.#interactions.map((interaction, index) => this.#apply(interaction, index, this.#detected[index]!))
  }

  /** Whether they hold no secret: neither one that is known, nor one that a rule finds. */
  leavesUrlAndBodyOf(request: HttpRequest): boolean {
    if (!this.#cleanUris.has(request.uri)) {
      if (!this.#leaves(urlOf(request))) return false
      if (this.#cleanUris.size >= MOST_CLEAN_URIS) this.#cleanUris.clear()
      this.#cleanUris.add(request.uri)
    }
    return request.body.length === 0 || bodyOf(request).every((place) => this.#leaves(place))
  }

  #leaves(place: Place): boolean {
    const known = this.#known
    return this.#detectIn(place).length === 0 && (known.isEmpty || scan(place.text, known.search).length === 0)
  }

  /** Takes the secrets that are known out of an interaction that was not among those given. */
  hideIn(interaction: Interaction): Interaction {
    return this.#apply(interaction, -1, [])
  }

  #hideAt(place: Place, report: (rule: string) => void): string {
    const { placeholders } = this.#policy
    const existing = this.#existingIn(place)
    const isNew = (detection: Detection): boolean =>
      !isPlaceholder(detection.value) && !placeholders.has(detection.value) && !liesWithin(detection, existing)
    return applyEdits(place.text, this.#editsFor(place, this.#detectIn(place).filter(isNew), new Map(), report))
  }

  /**
   * The same for a byte string, in which the rules look too. `report` gets the rule of each secret that was in it. With a
   * `name`, it is also taken for a header, a cookie, a parameter and a field of that name.
   */
  hideInBytes(text: string, report: (rule: string) => void, name?: string): string {
    const side = 'request'
    let result = this.#hideAt({ side, kind: 'other', name: '', text }, report)
    if (name === undefined || !/^[\w.-]+$/.test(name) || result !== text) return result
    const [header, lead] = name.startsWith('cookie_') ? ['Cookie', `${name.slice(7)}=`] : [name, '']
    result = this.#hideAt({ side, kind: 'header', name: header, text: lead + text }, report).slice(lead.length)
    if (result !== text) return result
    const field = this.#hideAt(
      { side, kind: 'body', name: '', text: JSON.stringify({ [name]: text }), headers: new HttpHeaders() },
      report,
    )
    if (field.includes(STAND_IN_MARK) && !text.includes(STAND_IN_MARK)) return sentStandIn(name)
    const query = `/?${name}=${encodeURIComponent(text)}`
    return this.#hideAt({ side, kind: 'uri', name: '', text: query }, report) === query ? text : sentStandIn(name)
  }

  hideInText(text: string): string {
    const bytes = toByteString(text)
    const hidden = this.hideInBytes(bytes, () => {})
    return hidden === bytes ? text : fromByteString(hidden)
  }
}
