// Writes the code of a stub for a request, ready to paste.
import { parseBody } from '../http/body.ts'
import { isText, LARGE_BODY } from '../http/bytes.ts'
import { ExactNumber, type JsonValue } from '../http/json.ts'
import type { HttpRequest } from '../http/messages.ts'
import { normalUrl, originOf } from '../http/url.ts'
import { flatTree } from './data.ts'
import { keyLiteral, quote } from './wording.ts'

const LONGEST_CONDITION = 1500

/** Writes a value as code. Text that differs from the real request was a secret, and becomes a RegExp for anything. */
function literal(shown: JsonValue, real: JsonValue | undefined): string {
  if (Array.isArray(shown))
    return `[${shown.map((item, index) => literal(item, Array.isArray(real) ? real[index] : undefined)).join(', ')}]`
  if (shown instanceof Map) {
    const fields = Array.from(
      shown,
      ([key, item]) => `${keyLiteral(key)}: ${literal(item, real instanceof Map ? real.get(key) : undefined)}`,
    )
    return fields.length === 0 ? '{}' : `{ ${fields.join(', ')} }`
  }
  if (typeof shown === 'string') return shown === real ? quote(shown) : '/.*/'
  if (!(shown instanceof ExactNumber)) return String(shown)
  if (new ExactNumber(String(Number(shown.source))).canonical === shown.canonical) return shown.source
  return /^-?\d+$/.test(shown.source) ? `${shown.source}n` : 'Number'
}

function bodyOf(request: HttpRequest): JsonValue | undefined {
  // A large body would be too long to show, and costly to spell out first.
  if (request.body.length >= LARGE_BODY) return undefined
  const body = parseBody(request)
  if (body.kind === 'json' && (body.value instanceof Map || Array.isArray(body.value))) return body.value
  if (body.kind === 'form') return flatTree(body.fields)
  return body.kind === 'bytes' && body.bytes.length > 0 && isText(body.bytes) ? body.bytes.toString() : undefined
}

/** `shown` is `real` without its secrets. */
export function snippetFor(shown: HttpRequest, real: HttpRequest): string {
  const [url, realUrl] = [normalUrl(shown.uri), normalUrl(real.uri)]
  const realSegments = new Set(realUrl.path.split('/'))
  const path = url.path.split('/').map((segment) => (realSegments.has(segment) ? segment : '{secret}'))
  const body = bodyOf(shown)
  const conditions = [
    ...(url.query.length > 0 ? [`query: ${literal(flatTree(url.query), flatTree(realUrl.query))}`] : []),
    ...(body === undefined ? [] : [`body: ${literal(body, bodyOf(real))}`]),
  ].filter((condition) => condition.startsWith('query') || condition.length <= LONGEST_CONDITION)
  return [
    `stubRequest(${quote(shown.method.toLowerCase())}, ${quote(originOf(url) + path.join('/'))})`,
    ...(conditions.length > 0 ? [`  .with({ ${conditions.join(', ')} })`] : []),
    "  .toReturn({ status: 200, body: '' })",
  ].join('\n')
}
