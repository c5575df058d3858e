// Stand-ins that match any text.
// A stored request may have a stand-in where no rule can see a credential, such as in its path: the value was known
// from another request of that run. On replay it is not known, so the stand-in has to match whatever is there.
// The same goes for a credential that seemed to be issued, and is really the client's own that a response had shown.
import type { HttpRequest } from '../http/messages.ts'
import { escapeRegExp } from '../support/text.ts'
import { detect } from './finding/detect.ts'
import type { Edit } from './edits.ts'
import { decodeAll, PERCENT } from './search/escapes.ts'
import { editRequest, type Place } from './places.ts'
import type { Filling } from './restore.ts'
import type { Rules } from './finding/rules.ts'
import { ANY_STAND_IN, ISSUED_IN_TEXT, isIssuedStandIn, JWT_CLAIMS, STAND_IN_MARK } from './stand-ins.ts'

interface Stretch {
  key: string
  start: number
  text: string
}

/** A URL goes part by part, since the matchers may not care about its port or one of its parameters. */
function stretchesOf({ kind, name, text }: Place): Stretch[] {
  if (kind !== 'uri') return [{ key: `${kind} ${name.toLowerCase()}`, start: 0, text }]
  return Array.from(text.matchAll(/^\w+:\/\/[^/?]*|[?&][^&]*|[^?]+/g), ({ 0: part, index }) => {
    if (/^[?&]/.test(part))
      return { key: `query ${part.slice(1).split('=', 1)[0]}`, start: index + 1, text: part.slice(1) }
    return { key: index === 0 ? 'origin' : 'path', start: index, text: part }
  })
}

/** The stretches of a stored request that have wildcards. Each is literal text and wildcards in turn. */
export type Template = Map<string, string[]>

export const wildcardPattern = (placeholders: readonly string[]): RegExp =>
  new RegExp(
    `(${[`(?:${JWT_CLAIMS})?${ANY_STAND_IN}`, ...placeholders.flatMap((text) => [text, PERCENT.encode(text)]).map(escapeRegExp)].join('|')})`,
  )

/** The first stand-in for an issued token that the request carries. A client has it from a replayed response. */
export function issuedStandInOf(request: HttpRequest): string | undefined {
  let found: string | undefined
  editRequest(request, ({ text }) => {
    found ??= text.includes(STAND_IN_MARK) ? ISSUED_IN_TEXT.exec(text)?.[0] : undefined
    return []
  })
  return found
}

/** Empty if `rules` see each credential of the request, as they do in nearly all. The index finds those. */
export function templateOf(stored: HttpRequest, wildcard: RegExp, rules: Rules | undefined): Template {
  const template: Template = new Map()
  editRequest(stored, (place) => {
    const wildcards = (place.text.split(wildcard).length - 1) / 2
    const seen =
      wildcards > 0 && rules
        ? detect(place, rules).filter(({ value }) => value.startsWith(STAND_IN_MARK) && !isIssuedStandIn(value))
        : []
    for (const { key, text } of wildcards > seen.length ? stretchesOf(place) : []) {
      if (wildcard.test(text)) template.set(key, text.split(wildcard))
    }
    return []
  })
  return template
}

function align(pieces: string[], { key, text }: Stretch): [wildcard: string, spelled: string][] | undefined {
  if (!text.startsWith(pieces[0]!)) return undefined
  // A credential is one segment, parameter or string.
  const separator = key === 'path' ? /\// : /["&\r\n]/
  const values: [string, string][] = []
  let position = pieces[0]!.length
  for (let index = 1; index < pieces.length; index += 2) {
    const literal = pieces[index + 1]!
    const atEnd = text.endsWith(literal) ? text.length - literal.length : -1
    const end = index + 2 === pieces.length ? atEnd : text.indexOf(literal, position)
    if (end < position || separator.test(text.slice(position, end))) return undefined
    // Stand-ins that this cassette issued match only themselves, so that two logins stay apart. One from another
    // cassette was recorded as a credential of the client.
    const [spelled, wildcard] = [text.slice(position, end), pieces[index]!]
    if (spelled !== wildcard && isIssuedStandIn(spelled) && isIssuedStandIn(wildcard)) return undefined
    values.push([wildcard, spelled])
    position = end + literal.length
  }
  return values
}

/** `live` with the stored text in each stretch that fits the template, and `sent` with what the wildcards stood for. */
export function fitTemplate(
  live: HttpRequest,
  sent: ReadonlyMap<string, Filling>,
  template: Template,
): { request: HttpRequest; values: Map<string, Filling> } {
  const values = new Map(sent)
  const request = editRequest(live, (place) =>
    stretchesOf(place).flatMap((stretch): Edit[] => {
      const pieces = template.get(stretch.key)
      const aligned = pieces && align(pieces, stretch)
      if (!aligned) return []
      for (const [wildcard, spelled] of aligned) {
        const value = place.kind === 'uri' ? decodeAll(spelled, PERCENT) : spelled
        const isReplaced = spelled === wildcard || (spelled.includes(STAND_IN_MARK) && !isIssuedStandIn(spelled))
        const filling = isReplaced ? sent.get(spelled) : { value, spelled }
        if (filling) values.set(decodeAll(wildcard, PERCENT), filling)
      }
      return [{ start: stretch.start, end: stretch.start + stretch.text.length, text: pieces.join('') }]
    }),
  )
  return { request, values }
}
