// The secrets of a set of interactions, and what each is replaced with.
import { utf8Of } from '../http/bytes.ts'
import { USER_INFO_RULE, type Detection } from './finding/detect.ts'
import { isSessionCookie } from './finding/names.ts'
import { looksGenerated, SHORTEST_PASSWORD, SHORTEST_REPLACED_EVERYWHERE, SHORTEST_TOKEN } from './finding/values.ts'
import { decodeAll, FORM } from '../http/text/escapes.ts'
import { TextSearch } from '../http/text/text-search.ts'
import type { MessagePart } from '../http/text/parts.ts'
import { standInOfLength } from './lengths.ts'
import type { Registered } from './policy.ts'
import { asUrlPassword, issuedStandIn, jwtClaims, sentStandIn } from './stand-ins.ts'

export type Learned = Pick<Secret, 'value' | 'name' | 'rule' | 'issuedAs'>

export interface Secret {
  readonly value: string
  readonly name: string
  readonly rule: string
  /** The placeholder that the user chose, if the secret is registered. */
  readonly placeholder?: string
  /** The side on which the secret first appeared. */
  source?: MessagePart['side']
  isOnlyInCookies: boolean
  isUrlPassword?: boolean
  isUnderSureName?: boolean
  /** A binary body has this secret, so the stand-in that is issued for it has its length. */
  keepsLength?: boolean
  issuedAs?: string | undefined
  /** The stand-in that an earlier cassette has for this secret. */
  issuedElsewhereAs?: string | undefined
}

/** One way in which a secret is written. The signature of a JWT is a spelling too, because it may turn up alone. */
export interface Spelling {
  secret: Secret
  isSignature?: boolean
}

/** The secrets that have been found or registered so far, with their spellings and stand-ins. */
export class KnownSecrets {
  readonly #secrets = new Map<string, Secret>()
  readonly #spellings = new Map<string, Spelling>()
  /** Stand-ins that are taken, by earlier runs or this one. */
  readonly #taken = new Set<string>()
  readonly #counts = new Map<string, number>()
  #search: TextSearch<Spelling> | undefined
  readonly #numbersFrom: number

  constructor(numbersFrom = 0) {
    this.#numbersFrom = numbersFrom
  }

  /** The secrets that are too long or too random to turn up in ordinary text by chance. */
  get unmistakable(): Secret[] {
    return [...this.#secrets.values()].filter(
      ({ value, placeholder }) =>
        placeholder === undefined &&
        this.#spellings.has(value) &&
        (value.length >= SHORTEST_TOKEN || looksGenerated(value, SHORTEST_PASSWORD + 2)),
    )
  }

  get isEmpty(): boolean {
    return this.#secrets.size === 0
  }

  get search(): TextSearch<Spelling> {
    return (this.#search ??= new TextSearch(this.#spellings))
  }

  #spell(text: string, spelling: Spelling): void {
    if (this.#spellings.has(text)) return
    this.#spellings.set(text, spelling)
    this.#search = undefined
    // Node puts a header on the wire in Latin-1.
    const unicode = utf8Of(text)
    if (unicode !== undefined && unicode !== text && !/[\u0100-\uffff]/.test(unicode))
      this.#spellings.set(unicode, spelling)
  }

  register({ placeholder, value }: Registered): void {
    if (this.#secrets.get(value)?.placeholder !== undefined) return
    const rule = `registered ${utf8Of(placeholder)}`
    const secret = { value, name: placeholder, rule, placeholder, isOnlyInCookies: false }
    this.#secrets.set(value, secret)
    this.#spell(value, { secret })
  }

  /** `spelled` is the value as it stands in the text. */
  add({ value, name, rule, isOnlyHere, isByValue }: Omit<Detection, 'start' | 'end'>, spelled = value): Secret {
    const secret: Secret = this.#secrets.get(value) ?? { value, name, rule, isOnlyInCookies: true }
    secret.isOnlyInCookies &&= rule === 'cookie'
    secret.isUnderSureName ||= !isByValue
    secret.isUrlPassword ||= rule === USER_INFO_RULE && name === 'password'
    this.#secrets.set(value, secret)
    if (isOnlyHere) return secret
    // A short value is not searched for elsewhere. Nor is a value that equals its field's name, because replacing
    // 'password' would also replace the key.
    if (value.length < SHORTEST_REPLACED_EVERYWHERE || value.toLowerCase() === name.toLowerCase()) return secret
    this.#spell(value, { secret })
    // A server may or may not read a plus in a query as a space, so both spellings count.
    if (spelled.includes('+') && rule.startsWith('query')) this.#spell(decodeAll(spelled, FORM), { secret })
    const claims = jwtClaims(value)
    if (claims) this.#spell(value.slice(claims.length), { secret, isSignature: true })
    return secret
  }

  addLearned(learned: Learned): void {
    this.add({ ...learned, isByValue: true }).issuedElsewhereAs = learned.issuedAs
  }

  reserve(standIn: string): void {
    this.#taken.add(standIn)
  }

  /** Whether it is a mere setting, such as `lang=en-GB-oxendict`, that the server set and the client sent back. */
  isOrdinary({ source, isOnlyInCookies, name, value }: Secret): boolean {
    return source === 'response' && isOnlyInCookies && !isSessionCookie(name) && value.length < SHORTEST_TOKEN
  }

  /** The stand-in or placeholder for a secret. `name` is the name under which the current request has the secret. */
  replacement({ secret, isSignature }: Spelling, name = secret.name): string {
    if (secret.placeholder !== undefined) return secret.placeholder
    if (secret.source !== 'response' || this.isOrdinary(secret)) return sentStandIn(name)
    while (secret.issuedAs === undefined) {
      const number = (this.#counts.get(secret.name) ?? this.#numbersFrom) + 1
      this.#counts.set(secret.name, number)
      const usual = issuedStandIn(secret.name, number)
      const length = secret.value.length - jwtClaims(secret.value).length
      const standIn = (secret.keepsLength && standInOfLength(usual, length)) || usual
      if (!this.#taken.has(standIn)) this.reserve((secret.issuedAs = standIn))
    }
    if (secret.isUrlPassword) return asUrlPassword(secret.issuedAs)
    return (isSignature ? '' : jwtClaims(secret.value)) + secret.issuedAs
  }
}
