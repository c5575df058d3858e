// Finds secrets by where they stand and what they look like.
import { isFormType } from '../http/body.ts'
import { fromByteString, utf8Of } from '../http/bytes.ts'
import { mediaType } from '../http/headers.ts'
import { multipartParts } from '../http/multipart.ts'
import { disjoint, liesWithin, type Span } from './edits.ts'
import { decodeAll, FORM, JSON_STRING, MARKUP, PERCENT, sourceOffsets, type Escaping } from './search/escapes.ts'
import type { Place } from './places.ts'
import { PRIVATE_KEY_BLOCK, USER_INFO, type Origin, type Rules } from './rules.ts'

export interface Detection extends Span {
  /** The secret with its escapes undone. */
  value: string
  /** What the stand-in is named after. */
  name: string
  /** For reports. */
  rule: string
  /** Secrets inside this one that may turn up alone, by name. */
  parts?: [name: string, value: string][]
}

/** A shorter value from a server is a setting such as `theme=dark` more often than a credential. */
export const SHORTEST_ISSUED = 16

/** A label or message for that field, a link, or a path such as `America/Los_Angeles`. */
const NO_TOKEN = /[ \t\n]|^[\x80-\xff]+$|^https?:\/\/[^?@]*$|^(?:[A-Z][a-z]+)?(?:\/[A-Z]?[a-z]+(?:[_-][A-Z]?[a-z]+)*)+$/

const CDATA = '<![CDATA['

/** Collects the secrets that the rules find in one piece of text. */
class Detector {
  readonly found: Detection[] = []
  readonly #place: Place
  readonly #rules: Rules
  readonly #text: string

  constructor(place: Place, rules: Rules) {
    this.#place = place
    this.#rules = rules
    this.#text = place.text
  }

  #add(
    origin: Origin,
    start: number,
    end: number,
    name: string,
    rule: string,
    escapings: Escaping[] = [],
  ): Detection | undefined {
    if (!origin || end < start || (end === start && origin === 'user')) return undefined
    const value = escapings.reduce(decodeAll, this.#text.slice(start, end))
    const isOrdinary =
      origin === 'default' &&
      this.#place.side === 'response' &&
      (value.length < SHORTEST_ISSUED || NO_TOKEN.test(value))
    if (isOrdinary || this.#rules.keepsValue(fromByteString(value))) return undefined
    return this.found[this.found.push({ start, end, value, name, rule }) - 1]
  }

  header(): void {
    const { name } = this.#place
    const origin = this.#rules.originOf('header', name)
    if (!origin) return /^sec-websocket-protocol$/i.test(name) ? this.#subprotocols() : undefined
    if (/^(?:set-)?cookie$/i.test(name)) return this.#cookies(origin, name.length > 'cookie'.length)
    const scheme = /authorization$/i.test(name) ? (/^[A-Za-z][\w-]{0,30} +/.exec(this.#text)?.[0] ?? '') : ''
    const detection = this.#add(origin, scheme.length, this.#text.length, name, `header ${name.toLowerCase()}`)
    if (detection && /^basic /i.test(scheme))
      detection.parts = loginParts(Buffer.from(detection.value, 'base64').toString('latin1'))
  }

  #cookies(origin: Origin, firstOnly: boolean): void {
    let position = 0
    for (const pair of this.#text.split(';', firstOnly ? 1 : undefined)) {
      const equals = pair.indexOf('=')
      const name = pair.slice(0, Math.max(equals, 0)).trim()
      const value = pair
        .slice(equals + 1)
        .trim()
        .replace(/^"(.*)"$/s, '$1')
      const start = position + pair.indexOf(value, equals + 1)
      if (!this.#rules.keeps(name))
        this.#add(origin, start, start + value.length, `cookie_${name}`, 'cookie', [PERCENT])
      position += pair.length + 1
    }
  }

  /** `name=value`, in a form, in the URL, and in a URL that is quoted anywhere else. */
  parameters(): void {
    const { kind, headers } = this.#place
    const isForm = headers !== undefined && isFormType(mediaType(headers))
    const valuePattern = isForm ? /[^&\r\n]*/y : kind === 'uri' ? /[^&#]*/y : /(?:[^&#;,\s"'`<>()\\]|\\\/){0,8000}/y
    this.#eachMatch(this.#rules.parameter, ({ 0: lead, 1: name = '', index }) => {
      const start = (valuePattern.lastIndex = index + lead.length)
      const end = start + valuePattern.exec(this.#text)![0].length
      const isField = kind === 'body' && (isForm || index === 0)
      const origin = isField ? this.#rules.originOf('field', name) : undefined
      const rule = `${origin ? 'field' : 'query'} ${name.toLowerCase()}`
      this.#add(origin ?? this.#rules.originOf('query', name), start, end, name, rule, [
        JSON_STRING,
        isForm ? FORM : PERCENT,
      ])
      return end
    })
  }

  /** By pattern and not by parsing, so that streams of JSON, and JSON inside a JSON string, are covered too. */
  jsonFields(): void {
    const text = this.#text
    this.#eachMatch(this.#rules.jsonField, ({ 0: lead, 1: name = '', 2: backslashes = '', index }) => {
      const origin = this.#rules.originOf('field', name)
      const rule = `field ${name.toLowerCase()}`
      let at = index + lead.length
      const quote = `${backslashes}"`
      const isList = this.#place.side === 'request' && text[at] === '['
      if (!isList && !text.startsWith(quote, at)) {
        const digits = backslashes ? undefined : /^-?\d[\d.]*/.exec(text.slice(at, at + 100))?.[0]
        if (digits) this.#add(origin, at, at + digits.length, name, rule)
        return at
      }
      do {
        if (isList) at += /^\s*[[,]\s*/.exec(text.slice(at, at + 200))?.[0].length ?? 0
        if (!text.startsWith(quote, at)) break
        const scheme = /^(?:Bearer|Basic|Token) /.exec(text.slice(at + quote.length, at + quote.length + 7))?.[0] ?? ''
        const start = at + quote.length + scheme.length
        const end = endOfJsonString(text, start, backslashes.length)
        // A field named `authorization` may be a copy of the header, or anything else. So its value must have a scheme.
        const found = origin ?? (scheme ? this.#rules.originOf('header', name) : undefined)
        this.#add(found, start, end, name, rule, backslashes ? [JSON_STRING, JSON_STRING] : [JSON_STRING])
        at = end + quote.length
      } while (isList)
      return at
    })
  }

  /** A URL or JSON that is the value of a parameter. */
  insidePercentEscapes(): void {
    const decoded = decodeAll(this.#text, PERCENT)
    const inner = new Detector({ ...this.#place, text: decoded }, this.#rules)
    inner.parameters()
    inner.jsonFields()
    const found = disjoint(inner.found)
    const offsets = sourceOffsets(
      this.#text,
      PERCENT,
      found.flatMap(({ start, end }) => [start, end]),
    )
    const outer = disjoint(this.found)
    for (const [index, detection] of found.entries()) {
      const span = { start: offsets[2 * index]!, end: offsets[2 * index + 1]! }
      // A secret that was already found in the undecoded text keeps that span, which is the exact one.
      if (liesWithin({ start: span.start, end: span.start }, outer)) continue
      if (!/[&#\s"]/.test(this.#text.slice(span.start, span.end))) this.found.push({ ...detection, ...span })
    }
  }

  /** A browser cannot set headers on a WebSocket, so they go in a message: as JSON, or as lines in STOMP. */
  headersInMessage(): void {
    const pattern =
      /"([\w-]{1,60})"\s{0,9}:\s{0,9}"(?:Bearer |Basic |Token )?([^"]*)|^([\w-]{1,60}): ?(?:Bearer |Basic |Token )?([^\r\n\0]*)/gm
    for (const { 0: whole, 1: key, 2: quoted, 3: label, 4: bare, index } of this.#text.matchAll(pattern)) {
      const [name, value, end] = [(key ?? label)!, (quoted ?? bare)!, index + whole.length]
      const origin = label === 'passcode' ? 'default' : this.#rules.originOf('header', name)
      this.#add(origin, end - value.length, end, name, `header ${name.toLowerCase()}`, key ? [JSON_STRING] : [])
    }
  }

  /** A WebSocket's credential may also be among its subprotocols: after a name such as `access_token`, or behind a dot. */
  #subprotocols(): void {
    const pattern = /(?:^|[\s,.-])(access[_-]?token|token|bearer|authorization|api[_-]?key)(?:, ?|\.)([^\s,]+)/gi
    for (const { 0: whole, 1: name = '', 2: value = '', index } of this.#text.matchAll(pattern)) {
      const end = index + whole.length
      if (!this.#rules.keeps(name)) this.#add('default', end - value.length, end, name, 'subprotocol')
    }
  }

  xmlFields(): void {
    this.#eachMatch(this.#rules.xmlField, ({ 0: tag, 1: name = '', index }) => {
      const start = index + tag.length
      if (this.#text.startsWith(CDATA, start)) {
        const close = this.#text.indexOf(']]>', start)
        this.#add(this.#rules.originOf('field', name), start + CDATA.length, close, name, `field ${name.toLowerCase()}`)
        return close === -1 ? this.#text.length : close
      }
      const end = this.#text.indexOf('<', start)
      if (tag.endsWith('/>') || !this.#text.startsWith('</', end) || this.#text.slice(start, end).trim() === '')
        return start
      this.#add(this.#rules.originOf('field', name), start, end, name, `field ${name.toLowerCase()}`, [MARKUP])
      return end
    })
  }

  multipartFields(): void {
    for (const { name: fullName, start, end } of multipartParts(this.#place.headers!, this.#text) ?? []) {
      const name = /\[([^[\]]+)\]$/.exec(fullName)?.[1] ?? fullName
      this.#add(this.#rules.originOf('field', name), start, end, name, `field ${name.toLowerCase()}`)
    }
  }

  userInfo(): void {
    if (this.#rules.keeps(USER_INFO) || !this.#text.includes('@')) return
    // Elsewhere, a user without a password is a name, as in ssh://git@host.
    const pattern = this.#place.kind === 'uri' ? /:\/\/([^/?#]+)@/g : /:\/\/([^\s/?#@:"'<>\\]*:[^\s/?#@"'<>\\]+)@/g
    for (const { 1: login = '', index } of this.#text.matchAll(pattern)) {
      const start = index + 3 + login.indexOf(':') + 1
      const detection = this.#add('default', start, index + 3 + login.length, 'password', 'user info', [PERCENT])
      const user = decodeAll(this.#text.slice(index + 3, start - 1), PERCENT)
      if (detection && isKeyAsUser(user, detection.value))
        this.#add('default', index + 3, start - 1, 'user', 'user info', [PERCENT])
    }
  }

  tokenShapes(): void {
    this.#eachMatch(this.#rules.shapes, ({ 0: token, groups = {}, index }) => {
      const name = Object.keys(groups).find((shape) => groups[shape] !== undefined)!
      this.#add('user', index, index + token.length, name, name)
      return index + token.length
    })
    if (this.#rules.keeps(PRIVATE_KEY_BLOCK) || !this.#text.includes('PRIVATE KEY')) return
    for (const { 0: begin, index } of this.#text.matchAll(/-----BEGIN [A-Z ]{0,30}PRIVATE KEY(?: BLOCK)?-----/g)) {
      const start = index + begin.length
      const end = this.#text.indexOf('-----', start)
      if (end - start >= 40 && this.#text.startsWith('-----END', end))
        this.#add('user', start, end, PRIVATE_KEY_BLOCK, PRIVATE_KEY_BLOCK, [JSON_STRING])
    }
  }

  /** The user's patterns are written for text, and offsets here count bytes. */
  patterns(): void {
    if (this.#rules.patterns.length === 0) return
    const unicode = utf8Of(this.#text)
    const text = unicode ?? this.#text
    for (const [number, pattern] of this.#rules.patterns.entries()) {
      let known = { at: 0, bytes: 0 }
      const inBytes = (at: number): number => {
        if (text === this.#text) return at
        const step = Buffer.byteLength(text.slice(Math.min(at, known.at), Math.max(at, known.at)))
        known = { at, bytes: known.bytes + (at < known.at ? -step : step) }
        return known.bytes
      }
      for (const { indices } of text.matchAll(pattern)) {
        const [start, end] = indices![1] ?? indices![0]!
        this.#add('user', inBytes(start), inBytes(end), 'pattern', `pattern ${number + 1}`)
      }
    }
  }

  /** `visit` returns where to go on, so that no stretch of text is read twice. */
  #eachMatch(pattern: RegExp, visit: (match: RegExpExecArray) => number): void {
    pattern.lastIndex = 0
    for (let match = pattern.exec(this.#text); match; match = pattern.exec(this.#text))
      pattern.lastIndex = Math.max(visit(match), pattern.lastIndex)
  }
}

/** Some APIs take their key as the user name, with no password or a fixed one. */
const isKeyAsUser = (user: string, password: string): boolean =>
  user.length >= SHORTEST_ISSUED && !user.includes('@') && /^(?:.{0,7}|x-oauth-basic|api_token)$/.test(password)

function loginParts(login: string): Detection['parts'] {
  const colon = login.indexOf(':')
  if (colon === -1) return []
  const [user, password] = [login.slice(0, colon), login.slice(colon + 1)]
  return [isKeyAsUser(user, password) ? ['user', user] : ['password', password]]
}

/** A string whose quotes have `depth` backslashes each spells a backslash of its own as `2 * (depth + 1)` of them. */
function endOfJsonString(text: string, start: number, depth: number): number {
  for (let quote = text.indexOf('"', start); quote !== -1; quote = text.indexOf('"', quote + 1)) {
    let backslashes = 0
    while (quote - backslashes > start && text[quote - 1 - backslashes] === '\\') backslashes++
    if (backslashes % (2 * (depth + 1)) <= depth) return quote - Math.min(backslashes, depth)
  }
  return text.length
}

/** Those that are named by their place come first, and so win over a shape that covers the same span. */
export function detect(place: Place, rules: Rules): Detection[] {
  const detector = new Detector(place, rules)
  const { kind, text } = place
  if (kind === 'header') detector.header()
  if (kind === 'body') detector.multipartFields()
  if (kind === 'body' && place.headers?.has('sec-websocket-version')) detector.headersInMessage()
  if (text.includes('=')) detector.parameters()
  if (text.includes('"')) detector.jsonFields()
  if (kind === 'body' && text.includes('</')) detector.xmlFields()
  if (text.includes('%') && /%22|%3D/i.test(text)) detector.insidePercentEscapes()
  detector.userInfo()
  if (text.length >= SHORTEST_ISSUED) detector.tokenShapes()
  detector.patterns()
  return detector.found
}
