// Fingerprints in stand-ins, which tell apart the values that a client sent under one name. Such a value may as well be
// data, such as a key in a store, and requests that differ only in that value must keep their own answers.
import type { HttpRequest } from '../http/messages.ts'
import { sha256 } from '../support/lazy.ts'
import { SHORTEST_TOKEN } from './finding/values.ts'
import type { Secret } from './known-secrets.ts'
import { decodeAll, PERCENT } from '../http/text/escapes.ts'
import { STAND_IN_MARK } from './stand-ins.ts'

const MOST_VALUES = 200

/** Sixteen bits of a hash tell a few values apart, and reveal nothing of a generated value. */
const fingerprintOf = (value: string): string => `x${sha256(value).slice(0, 4)}`

/** False for a sure credential, a signature (which differs on each run), and a value that its hash could reveal. */
export const mayBeData = ({ value, isUnderSureName }: Secret, name: string): boolean =>
  !isUnderSureName && value.length >= SHORTEST_TOKEN && !/pass|pwd|secret|hmac|[a-z_-]sig/i.test(name)

/** On replay the client holds either the value or an earlier cassette's stand-in for it, so both get a fingerprint. */
export const fingerprintedName = (name: string, { value, issuedElsewhereAs }: Secret): string =>
  [name, fingerprintOf(value), ...(issuedElsewhereAs ? [fingerprintOf(issuedElsewhereAs)] : [])].join('_')

const textOf = ({ uri, body }: HttpRequest): string => `${uri} ${body.toString('latin1')}`

export function fingerprintsIn(stored: HttpRequest): string[] {
  if (!stored.uri.includes(STAND_IN_MARK) && (stored.body.length === 0 || !stored.body.includes(STAND_IN_MARK)))
    return []
  return textOf(stored).match(/(?<=__REDACTED_\w{1,100}_)x[\da-f]{4}(?=__|_x[\da-f]{4}__)/g) ?? []
}

/** The fingerprints that the values in a live request would have. `found` are the values that the rules found in it. */
export function fingerprintsFor(live: HttpRequest, found: string[]): string[] {
  const words = textOf(live).match(/[^\s/?&#"'<>,=]{16,}={0,2}/g) ?? []
  return [...found, ...words.slice(0, MOST_VALUES).map((word) => decodeAll(word, PERCENT))].map(fingerprintOf)
}
