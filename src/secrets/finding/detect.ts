// Finds secrets by where they stand and what they look like.
import { fromByteString, utf8Of } from '../../http/bytes.ts'
import { mediaType } from '../../http/headers.ts'
import { multipartParts } from '../../http/multipart.ts'
import { once } from '../../support/lazy.ts'
import { disjoint, liesWithin, type Span } from '../edits.ts'
import { decodeAll, JSON_STRING, PERCENT, sourceSpans, type Escaping } from '../search/escapes.ts'
import { isOrdinaryHeaderName, type Place } from '../places.ts'
import { isIssuedStandIn, isPlaceholder, STAND_IN_MARK } from '../stand-ins.ts'
import { isOrdinaryCookie, isSessionCookie, type NameKind } from './names.ts'
import { eachPair, type Value } from './pairs.ts'
import type { Origin, Rules } from './rules.ts'
import { PRIVATE_KEY_BLOCK, shapesInAnySpelling, USER_INFO } from './shapes.ts'
import {
  couldBeCredential,
  isPublic,
  isUuid,
  looksGenerated,
  namesCredential,
  SHORTEST_PASSWORD,
  SHORTEST_TOKEN,
} from './values.ts'

export interface Detection extends Span {
  /** The secret with its escapes undone. */
  value: string
  /** What the stand-in is named after. */
  name: string
  /** For reports. */
  rule: string
  /** Secrets inside this one that may turn up alone, by name. */
  parts?: [name: string, value: string][]
  /** Its name alone does not mark it. */
  isByValue?: boolean
  /** It is replaced here, and may be ordinary data elsewhere. */
  isLocal?: boolean
}

/** What documentation puts in the place of a password. */
const EXAMPLE_PASSWORD = /^(?:(?:my|your)?[_-]?(?:pass(?:word)?|pwd|secret)|x+|\[[\w-]+\]|[${%].*|\d{1,5})$/i
/** An object's key in a store such as S3, or a key that its neighbours show to be public. */
const BESIDE_HARMLESS_KEY = /\b(?:ETag|Bucket|bucket|LastModified|StorageClass|UploadId|key_id|public|verification)\b/
/** A path segment that names the next one. */
const IN_PATH = /\/((?:api|access|auth|bot)?[-_]?(?:key|token)|auth|(?:web)?hooks?)\/([^/?#]{16,})/gi

/** As in `k=1`. */
const SHORTEST_PAIR = 3

export const USER_INFO_RULE = 'user info'

/** Collects the secrets that the rules find in one piece of text. */
class Detector {
  readonly found: Detection[] = []
  /** Values under a name that is kept or harmless. */
  readonly #spared: Span[] = []
  readonly #place: Place
  readonly #rules: Rules
  readonly #text: string

  constructor(place: Place, rules: Rules) {
    this.#place = place
    this.#rules = rules
    this.#text = place.text
  }

  #isInScript(): boolean {
    const { kind, headers } = this.#place
    return kind === 'body' && headers !== undefined && /(?:java|ecma)script$/.test(mediaType(headers))
  }

  #isCredential(origin: Origin, name: string, value: string): boolean {
    if (origin === 'user' || (origin === 'sure' && this.#place.side === 'request')) return true
    if (this.#isInScript() && namesCredential(value)) return false
    if (origin === 'sure' || origin === 'likely') return couldBeCredential(value, /pass|pwd|code|cookie/i.test(name))
    if (/secret|private/i.test(name)) return looksGenerated(value, SHORTEST_PASSWORD + 4)
    return looksGenerated(value) && !isPublic(value) && !(origin === 'weak' && isUuid(value))
  }

  #add(
    origin: Origin,
    start: number,
    end: number,
    name: string,
    rule: string,
    escapings: Escaping[] = [],
  ): Detection | undefined {
    if (origin === 'kept' || origin === 'harmless') return void this.#spared.push({ start, end })
    if (!origin || end < start || (end === start && origin === 'user')) return undefined
    const value = escapings.reduce(decodeAll, this.#text.slice(start, end))
    const isByValue = origin !== 'user' && origin !== 'sure'
    if (isByValue && (value.includes(STAND_IN_MARK) || isPlaceholder(value))) {
      // An issued stand-in is reported, so that an echo of it can be filled.
      if (!isIssuedStandIn(value)) return undefined
    } else if (!this.#isCredential(origin, name, value) || this.#rules.keepsValue(fromByteString(value)))
      return undefined
    return this.found[this.found.push({ start, end, value, name, rule, isByValue }) - 1]
  }

  header(): void {
    const { name } = this.#place
    const origin = this.#rules.originOf('header', name)
    if (!origin) return /^sec-websocket-protocol$/i.test(name) ? this.#subprotocols() : undefined
    if (/^(?:set-)?cookie$/i.test(name) && origin !== 'kept')
      return this.#cookies(origin, name.length > 'cookie'.length)
    const mayHaveScheme = /authorization$/i.test(name) || (origin !== 'sure' && origin !== 'user')
    const scheme = mayHaveScheme ? (/^[A-Za-z][\w-]{0,30} +/.exec(this.#text)?.[0] ?? '') : ''
    const shown = isOrdinaryHeaderName(name) ? name : 'header'
    const detection = this.#add(origin, scheme.length, this.#text.length, shown, `header ${shown.toLowerCase()}`)
    if (detection && /^basic /i.test(scheme))
      detection.parts = loginParts(Buffer.from(detection.value, 'base64').toString('latin1'))
  }

  #cookies(origin: Origin, isSet: boolean): void {
    let position = 0
    for (const pair of this.#text.split(';', isSet ? 1 : undefined)) {
      const equals = pair.indexOf('=')
      const name = pair.slice(0, Math.max(equals, 0)).trim()
      const value = pair
        .slice(equals + 1)
        .trim()
        .replace(/^"(.*)"$/s, '$1')
      const start = position + pair.indexOf(value, equals + 1)
      position += pair.length + 1
      const isSession = isSessionCookie(name)
      const isSetting =
        this.#place.side === 'response' &&
        origin !== 'user' &&
        !isSession &&
        (value.length < SHORTEST_TOKEN || isOrdinaryCookie(name))
      if (isSetting && !this.#rules.keeps(name)) continue
      const found = this.#add(
        this.#rules.keeps(name) ? 'kept' : origin,
        start,
        start + value.length,
        `cookie_${name}`,
        'cookie',
        [PERCENT],
      )
      if (!found || isSession) continue
      const mayBeId = isUuid(found.value) || /id$/i.test(name)
      const isHidden = /;\s*httponly/i.test(this.#text)
      found.isLocal = isOrdinaryCookie(name) || !looksGenerated(found.value) || (mayBeId && !isHidden)
    }
  }

  #originOf(name: string, { syntax, start, end, hasScheme }: Value): { origin: Origin; kind: NameKind } {
    const asField = syntax === 'query' ? undefined : this.#rules.originOf('field', name)
    const asQuery = syntax === 'query' || syntax === 'form' ? this.#rules.originOf('query', name) : undefined
    const isQuery =
      !asField ||
      (asQuery === 'user' && asField !== 'user') ||
      (asQuery === 'sure' && asField !== 'sure' && asField !== 'user')
    const kind = isQuery && asQuery ? 'query' : 'field'
    let origin = kind === 'query' ? asQuery : asField
    if (origin === 'user' || origin === 'kept')
      return { origin: syntax === 'loose' && origin === 'user' ? 'suggestive' : origin, kind }

    const text = this.#text
    // A field named `authorization` may be a copy of the header, or anything else. So its value must have a scheme.
    if (hasScheme && syntax === 'json' && /^authorization$/i.test(name)) origin = this.#rules.originOf('header', name)
    else if (/^keys?$/i.test(name) && kind === 'field' && syntax !== 'form') {
      if (BESIDE_HARMLESS_KEY.test(text.slice(Math.max(0, start - 200), start) + text.slice(end, end + 200)))
        origin = undefined
    } else if (name === 'code' && this.#isCodeExchange()) origin = 'sure'
    // What a socket.io client sends as it connects is its `auth` option.
    else if (
      origin &&
      origin !== 'harmless' &&
      syntax === 'json' &&
      /^40(?:\/[^,]*,)?\{/.test(text.slice(0, 200)) &&
      this.#place.side === 'request'
    )
      origin = /id$/i.test(name) ? origin : 'sure'
    if (syntax === 'loose' && (origin === 'sure' || origin === 'likely')) origin = 'suggestive'
    return { origin, kind }
  }

  readonly #isCodeExchange = once(() => this.#place.side === 'request' && this.#text.includes('authorization_code'))

  pairs(): void {
    const rules = this.#rules
    const matters = (name: string): boolean =>
      (rules.originOf('field', name) ?? rules.originOf('query', name)) !== undefined
    eachPair(this.#place, rules.stems, matters, (name, value) => {
      const { origin, kind } = this.#originOf(name, value)
      return (
        this.#add(origin, value.start, value.end, name, `${kind} ${name.toLowerCase()}`, value.escapings) !== undefined
      )
    })
  }

  pathSegments(): void {
    if (!/(?:key|token|auth|hooks?)\//i.test(this.#text)) return
    // Zapier's are too short to look generated.
    const [start, end] = /\/hooks\/catch\/\d+\/(\w+)/d.exec(this.#text)?.indices![1] ?? []
    if (end !== undefined && !this.#rules.keeps('webhook')) this.#add('sure', start!, end, 'webhook', 'webhook')
    for (const { 0: whole, 1: name = '', 2: value = '', index } of this.#text.matchAll(IN_PATH)) {
      // After a plural, it is as often the id of a hook.
      const origin = this.#rules.keeps(name)
        ? 'kept'
        : /hooks$/i.test(name) && /^[a-z]{2,8}_|^[\da-f-]+$/.test(value)
          ? undefined
          : 'weak'
      this.#add(origin, index + whole.length - value.length, index + whole.length, name, `path ${name.toLowerCase()}`, [
        PERCENT,
      ])
    }
  }

  /** The private parts of a JSON Web Key. */
  webKeys(): void {
    for (const { 0: whole, 1: name = '', 2: value = '', index } of this.#text.matchAll(
      /"(d|p|q|dp|dq|qi|k)"\s{0,9}:\s{0,9}"([\w-]{20,2000})/g,
    ))
      if (!this.#rules.keeps('jwk'))
        this.#add('suggestive', index + whole.length - value.length, index + whole.length, `jwk_${name}`, 'jwk')
  }

  /** A URL or JSON that is the value of a parameter. */
  insidePercentEscapes(): void {
    const decoded = decodeAll(this.#text, PERCENT)
    const inner = new Detector({ ...this.#place, text: decoded }, this.#rules)
    inner.pairs()
    const outer = disjoint(this.found)
    for (const span of sourceSpans(this.#text, PERCENT, disjoint(inner.found))) {
      // A secret that was already found in the undecoded text keeps that span, which is the exact one.
      if (liesWithin({ start: span.start, end: span.start }, outer)) continue
      if (!/[&#\s"]/.test(this.#text.slice(span.start, span.end))) this.found.push(span)
    }
  }

  /** A browser cannot set headers on a WebSocket, so they go in a message: as JSON, or as lines in STOMP. */
  headersInMessage(): void {
    const pattern =
      /"([\w-]{1,60})"\s{0,9}:\s{0,9}"(?:Bearer |Basic |Token )?([^"]*)|^([\w-]{1,60}): ?(?:Bearer |Basic |Token )?([^\r\n\0]*)/gm
    for (const { 0: whole, 1: key, 2: quoted, 3: label, 4: bare, index } of this.#text.matchAll(pattern)) {
      const [name, value, end] = [(key ?? label)!, (quoted ?? bare)!, index + whole.length]
      const origin = label === 'passcode' ? 'sure' : this.#rules.originOf('header', name)
      this.#add(origin, end - value.length, end, name, `header ${name.toLowerCase()}`, key ? [JSON_STRING] : [])
    }
  }

  /** A WebSocket's credential may also be among its subprotocols: after a name such as `access_token`, or behind a dot. */
  #subprotocols(): void {
    const pattern = /(?:^|[\s,.-])(access[_-]?token|token|bearer|authorization|api[_-]?key)(?:, ?|\.)([^\s,]+)/gi
    for (const { 0: whole, 1: name = '', 2: value = '', index } of this.#text.matchAll(pattern)) {
      const end = index + whole.length
      if (!this.#rules.keeps(name)) this.#add('sure', end - value.length, end, name, 'subprotocol')
    }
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
      const [start, end] = [index + 3 + login.indexOf(':') + 1, index + 3 + login.length]
      const isExample = this.#place.side === 'response' && EXAMPLE_PASSWORD.test(this.#text.slice(start, end))
      const detection = isExample ? undefined : this.#add('user', start, end, 'password', USER_INFO_RULE, [PERCENT])
      if (detection?.value.startsWith(`$${STAND_IN_MARK}`) && !isIssuedStandIn(detection.value))
        detection.value = detection.value.slice(1)
      const user = decodeAll(this.#text.slice(index + 3, start - 1), PERCENT)
      if (detection && isKeyAsUser(user, detection.value))
        this.#add('sure', index + 3, start - 1, 'user', USER_INFO_RULE, [PERCENT])
    }
  }

  tokenShapes(): void {
    const spared = disjoint(this.#spared)
    for (const { shape, start, end, escaping = PERCENT } of shapesInAnySpelling(this.#text, this.#rules.shapes)) {
      const isSpared = liesWithin({ start, end }, spared) || this.#text.slice(start, end).includes(STAND_IN_MARK)
      const found =
        shape.isSure || !isSpared ? this.#add('user', start, end, shape.name, shape.name, [escaping]) : undefined
      if (found) found.isByValue = true
    }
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
}

/** Some APIs take their key as the user name, with no password or a fixed one. */
const isKeyAsUser = (user: string, password: string): boolean =>
  user.length >= SHORTEST_TOKEN && !user.includes('@') && /^(?:.{0,7}|x-oauth-basic|api_token)$/.test(password)

function loginParts(login: string): Detection['parts'] {
  const colon = login.indexOf(':')
  if (colon === -1) return []
  const [user, password] = [login.slice(0, colon), login.slice(colon + 1)]
  return [isKeyAsUser(user, password) ? ['user', user] : ['password', password]]
}

/** Those that are named by their place come first, and so win over a shape that covers the same span. */
export function detect(place: Place, rules: Rules): Detection[] {
  const detector = new Detector(place, rules)
  const { kind, text } = place
  if (kind === 'header') detector.header()
  // The usual credential, in which nothing more is to be found.
  if (detector.found[0]?.end === text.length && /^(?:\w+ )?[\w.~+/-]+=*$/.test(text) && rules.patterns.length === 0)
    return detector.found
  if (text.length < SHORTEST_PAIR && rules.patterns.length === 0) return detector.found
  if (kind === 'body') detector.multipartFields()
  if (kind === 'body' && place.headers?.has('sec-websocket-version')) detector.headersInMessage()
  detector.pairs()
  if (kind === 'uri') detector.pathSegments()
  if (kind === 'body' && text.includes('"kty"')) detector.webKeys()
  if (text.includes('%') && /%22|%3D/i.test(text)) detector.insidePercentEscapes()
  detector.userInfo()
  if (text.length >= SHORTEST_TOKEN) detector.tokenShapes()
  detector.patterns()
  return detector.found
}
