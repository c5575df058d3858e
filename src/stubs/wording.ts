// Patterns and values as messages show them: like source code, and without secrets.
import { NO_BYTES } from '../http/bytes.ts'
import { HttpHeaders } from '../http/headers.ts'
import { ExactNumber } from '../http/json.ts'
import type { HttpRequest } from '../http/messages.ts'
import { printable } from '../support/text.ts'
import { isList, isObject, isRegExp } from '../support/values.ts'
import { isAsymmetric, PartialMatch } from './values.ts'

export type Mask = (request: HttpRequest) => HttpRequest

export const quote = (text: string): string => `'${printable(text.replace(/[\\']/g, '\\$&'))}'`

export const keyLiteral = (key: string): string =>
  key === '__proto__' ? "['__proto__']" : /^[a-z_$][\w$]*$/i.test(key) ? key : quote(key)

export const HIDDEN = '(secret)'

/** Words the parts of a pattern for a message. To hide a secret in a part, it masks a request with only that part. */
export class Wording {
  readonly #mask: Mask

  constructor(mask: Mask) {
    this.#mask = mask
  }

  #masked(parts: Partial<HttpRequest>): HttpRequest {
    return this.#mask({ method: 'GET', uri: '', headers: new HttpHeaders(), body: NO_BYTES, ...parts })
  }

  uri(uri: string): string {
    return this.#masked({ uri }).uri
  }

  text(text: string): string {
    return this.#masked({ body: Buffer.from(text) }).body.toString()
  }

  /** Whether any value under this name is a secret, as a header, parameter or field. */
  isSecret(name: string | number | undefined): boolean {
    if (typeof name !== 'string') return false
    const headers = new HttpHeaders([[name.replaceAll('_', '-'), 'probe=probe']])
    const body = Buffer.from(JSON.stringify({ [name]: 'probe' }))
    const masked = this.#masked({ uri: `?${name}=probe`, headers, body })
    return ![masked.uri, [...masked.headers][0]![1], masked.body.toString()].every((text) =>
      /probe(?:"\})?$/.test(text),
    )
  }

  /** Words an expected or actual value. `name` is its key, which may mark the value as a secret. */
  value(value: unknown, name?: string | number): string {
    if (value instanceof PartialMatch) return `${value.kind}(${this.value(value.parts, name)})`
    if (isList(value)) return `[${value.map((item) => this.value(item, name)).join(', ')}]`
    if (typeof value === 'function') return value.name && value.name !== name ? value.name : '(a function)'
    if (isAsymmetric(value)) return '(an expect matcher)'
    if (ArrayBuffer.isView(value)) return `(${value.byteLength} bytes)`
    if (isObject(value) && !isRegExp(value) && !(value instanceof ExactNumber)) {
      const fields: [string, unknown][] =
        value instanceof Map ? [...(value as Map<string, unknown>)] : Object.entries(value)
      return fields.length === 0
        ? '{}'
        : `{ ${fields.map(([key, item]) => `${keyLiteral(key)}: ${this.value(item, key)}`).join(', ')} }`
    }
    if (value !== null && value !== undefined && this.isSecret(name)) return HIDDEN
    if (typeof value === 'string') return quote(this.text(value))
    return this.text(value instanceof ExactNumber ? value.source : String(value as RegExp | number))
  }
}
