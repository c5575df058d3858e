// How one cassette deals with secrets: in matching, on replay, and when it is saved.
import type { CassetteDocument, Entry } from '../formats/document.ts'
import { mapExtras } from '../formats/editing.ts'
import type { HttpRequest, Interaction } from '../http/messages.ts'
import type { Matcher } from '../matching/matchers.ts'
import {
  comparableOf,
  Comparables,
  fitTemplate,
  isOrdinaryHeaderName,
  issuedStandInOf,
  learnedSecrets,
  Redaction,
  remember,
  Restorer,
  templateOf,
  wildcardPattern,
  type Comparable,
  type Filling,
  type Finding,
  type Learned,
  type Policy,
  type RedactionOptions,
  type Registered,
  type Template,
  type Variant,
} from '../secrets/index.ts'
import { addTo } from '../support/values.ts'

/** A file without its secrets, also in the keys that we do not know. `around` is traffic to learn from. */
export function redactDocument(
  document: CassetteDocument,
  policy: Policy,
  { around = [], ...options }: RedactionOptions & { around?: Interaction[] } = {},
): { document: CassetteDocument; findings: Finding[]; learned: Learned[] } {
  const all = [...document.entries, ...document.inert]
  const interactions = [...all.map(({ interaction }) => interaction), ...around]
  const first = new Redaction(interactions, policy, options)
  const plain = first.apply()
  const apart = new Set([...first.sentValues].flatMap(([name, values]) => (values.size > 1 ? name : [])))
  const redaction = apart.size > 0 ? new Redaction(interactions, policy, { ...options, apart }) : first
  const redacted = redaction === first ? plain : redaction.apply()
  const count = document.entries.length
  const findings = redaction.findings
    .filter(({ interaction }) => interaction < all.length)
    .map((finding) =>
      finding.interaction < count
        ? finding
        : { ...finding, interaction: -1, place: `${finding.place} of an entry that cannot be replayed` },
    )
  const cleaned = all.map((entry, index): Entry => ({ ...entry, interaction: redacted[index]! }))
  const hide: Parameters<typeof mapExtras>[1] = (text, name, { entry = -1, isLoose }) => {
    // The name comes from the file, and could itself be a secret.
    const label =
      isLoose && (!isOrdinaryHeaderName(name) || /^(?:args|state|string|text)$/.test(name)) ? 'a value' : name
    const place = isLoose && entry < 0 ? `${label} of an entry that cannot be replayed` : label
    const report = (rule: string): unknown => findings.push({ interaction: entry, place, rule })
    return redaction.hideInBytes(text, report, isLoose ? name : undefined)
  }
  return {
    document: mapExtras({ ...document, entries: cleaned.slice(0, count), inert: cleaned.slice(count) }, hide),
    findings,
    learned: redaction.worthRemembering,
  }
}

/** The secrets that one cassette has met, for matching, for restoring them on replay and for redacting its file. */
export class CassetteSecrets {
  static readonly #untold = new Map<CassetteSecrets, Interaction[]>()
  readonly policy: () => Policy
  readonly #numbersFrom: number | undefined
  readonly #policyAtInsert: Policy
  /** What the requests replayed so far have sent. A response may echo the credential of an earlier one. */
  readonly #sent = new Map<string, Filling>()
  /** A function may give another value by the time of the eject, and the settings may have been reset. */
  readonly #registered = new Map<string, Registered>()
  readonly #restorer = new Restorer()
  #comparables: Comparables | undefined
  /** By whether they are for a request that carries an issued stand-in. */
  readonly #templates = new Map<boolean, { index: number; template: Template }[]>()

  constructor(policy: () => Policy, numbersFrom?: number) {
    this.policy = policy
    this.#numbersFrom = numbersFrom
    this.#policyAtInsert = policy()
  }

  /** Live and stored requests both go through here, so replay works with another credential. */
  comparable(request: HttpRequest, variant?: Variant): Comparable {
    const policy = this.policy()
    if (variant) return comparableOf(request, policy, variant)
    if (this.#comparables?.policy !== policy) this.#comparables = new Comparables(policy)
    return this.#comparables.of(request)
  }

  /**
   * Yields each stored request that has wildcards, with a copy of `live` that has the stored text at those wildcards.
   */
  *fitted<T extends { request: HttpRequest }>(
    live: Comparable,
    stored: readonly T[],
    isWanted: (item: T) => boolean,
  ): Generator<[T, Comparable], void> {
    const policy = this.policy()
    const isForIssued = issuedStandInOf(live.request) !== undefined
    if (!this.#templates.has(isForIssued)) {
      const known = new Set(policy.registeredFor({ request: live.request }).map(({ placeholder }) => placeholder))
      const wildcard = wildcardPattern([...policy.placeholders].filter((placeholder) => !known.has(placeholder)))
      const rules = isForIssued ? undefined : policy.rules
      const templates = stored.map(({ request }, index) => ({ index, template: templateOf(request, wildcard, rules) }))
      this.#templates.set(
        isForIssued,
        templates.filter(({ template }) => template.size > 0),
      )
    }
    for (const { index, template } of this.#templates.get(isForIssued)!) {
      if (!isWanted(stored[index]!)) continue
      const fitted = fitTemplate(live.request, live.values, template)
      if (fitted.request !== live.request) yield [stored[index]!, fitted]
    }
  }

  /** Whether the two match but for their credentials. If so, those of `live` are kept for putting back. */
  fits(live: HttpRequest, stored: HttpRequest, matchers: readonly Matcher[]): boolean {
    const policy = this.policy()
    const wanted = this.comparable(stored).request
    const template = templateOf(wanted, wildcardPattern([...policy.placeholders]), undefined)
    const [everywhere, plain] = [this.comparable(live), this.comparable(live, { inPlaceOnly: true })]
    const found = [
      everywhere,
      plain,
      this.comparable(live, { insideWords: true }),
      fitTemplate(plain.request, plain.values, template),
    ].find(({ request }) => matchers.every((matcher) => matcher.matches(request, wanted)))
    for (const [standIn, filling] of found?.values ?? []) this.#sent.set(standIn, filling)
    return found !== undefined
  }

  restored(stored: Interaction, live: HttpRequest, values: Comparable['values']): Interaction {
    for (const [standIn, filling] of values) this.#sent.set(standIn, filling)
    const registered = this.policy().registeredFor({ ...stored, request: live })
    if (registered.length === 0) return this.#restorer.restore(stored, this.#sent)
    return this.#restorer.restore(
      stored,
      new Map([
        ...this.#sent,
        ...registered.map(({ placeholder, value }): [string, Filling] => [placeholder, { value }]),
      ]),
    )
  }

  /** Makes what has been recorded and not saved known to the cassettes that are saved from now on. */
  shareLearnedSecrets(): void {
    const untold = CassetteSecrets.#untold.get(this)
    CassetteSecrets.#untold.delete(this)
    if (untold) remember(new Redaction(untold, this.policy()).worthRemembering)
  }

  noteRecorded(interaction: Interaction): void {
    addTo<CassetteSecrets, Interaction>(CassetteSecrets.#untold, this, interaction)
    for (const registered of this.policy().registeredFor(interaction))
      this.#registered.set(registered.value, registered)
  }

  get registered(): Registered[] {
    return [...this.#registered.values()]
  }

  /** `dropped` is what the run recorded and does not save, or not as it was. Its secrets may be in the rest. */
  redacted(document: CassetteDocument, dropped: Interaction[]): CassetteDocument {
    CassetteSecrets.#untold.delete(this)
    for (const other of CassetteSecrets.#untold.keys()) other.shareLearnedSecrets()
    const known = { registered: this.registered, learned: learnedSecrets() }
    const options = { ...known, around: dropped, numbersFrom: this.#numbersFrom, strict: true }
    return [...new Set([this.policy(), this.#policyAtInsert])].reduce((current, policy) => {
      const result = redactDocument(current, policy, options)
      remember(result.learned)
      return result.document
    }, document)
  }
}
