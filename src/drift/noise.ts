// What differs between any two recordings of one exchange, and says nothing of the API.
import { fromByteString } from '../http/bytes.ts'
import { CONNECTION_HEADERS, type HeaderPair } from '../http/headers.ts'
import { ExactNumber, type JsonValue } from '../http/json.ts'
import { STAND_IN_MARK } from '../secrets/index.ts'

const NOISY_HEADER =
  /^(?:date|age|expires|last-modified|etag|content-length|content-encoding|server-timing|report-to|reporting-endpoints|nel|via|cf-ray|cf-cache-status|traceparent|tracestate|idempotency-key|amz-sdk-invocation-id|sec-websocket-(?:key|accept)|x-(?:runtime|timer|cache(?:-hits)?|served-by|amz-(?:date|id-2|cf-id|cf-pop)|envoy-upstream-service-time))$|rate-?limit|-(?:response|processing)-(?:time|ms)$/i
const ID_NAME = /(?:^|[-_.a-z])(?:request|trace|correlation|span)[-_]?id$/i
const TIME_NAME = /(?:_at|[a-z]At|[Tt]imestamp|^time|^ts|^created|^updated)$/
const MOMENT =
  /\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)?|[A-Z][a-z]{2}, \d\d[ -][A-Z][a-z]{2}[ -]\d{4} \d\d:\d\d:\d\d GMT/g
/** The number in a stand-in such as `__REDACTED_2_token__` only reflects an order, so comparing ignores it. */
const ISSUE_NUMBER = new RegExp(`(?<=${STAND_IN_MARK})\\d+_`, 'g')

/** Puts a fixed text in the place of each noisy value. A noisy field that is added or removed still shows. */
export class Noise {
  readonly #isOn: boolean
  readonly #ignored: Set<string>

  /** `ignored` names more headers and JSON fields to leave out. */
  constructor(isOn: boolean, ignored: string[] = []) {
    this.#isOn = isOn
    this.#ignored = new Set(ignored.map((name) => name.toLowerCase()))
  }

  text(text: string): string {
    return this.#isOn ? text.replace(MOMENT, '(time)').replace(ISSUE_NUMBER, '') : text
  }

  headers(headers: Iterable<HeaderPair> = []): [string, string][] {
    const isNoisy = (name: string): boolean =>
      this.#ignored.has(name) ||
      (this.#isOn && (CONNECTION_HEADERS.has(name) || NOISY_HEADER.test(name) || ID_NAME.test(name)))
    const pairs = Array.from(headers, ([name, value]) => [name.toLowerCase(), this.text(value)] as const)
    const shown = (name: string, value: string): string =>
      fromByteString(name === 'content-type' ? value.replace(/boundary=[^;]*/, 'boundary=…') : value)
    return pairs.filter(([name]) => !isNoisy(name)).map(([name, value]) => [name, shown(name, value)])
  }

  json(value: JsonValue, name = ''): JsonValue {
    if (value instanceof Map) {
      const fields = [...value].filter(([key]) => !this.#ignored.has(key.toLowerCase()))
      return new Map(fields.map(([key, item]) => [key, this.json(item, key)]))
    }
    if (Array.isArray(value)) return value.map((item) => this.json(item))
    if (!this.#isOn || value === null) return value
    if (ID_NAME.test(name)) return '(id)'
    if (value instanceof ExactNumber) return TIME_NAME.test(name) && /^\d{10}/.test(value.source) ? '(time)' : value
    return typeof value === 'string' ? this.text(value) : value
  }
}
