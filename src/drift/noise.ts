// What differs between any two recordings of one exchange, and says nothing of the API.
import { fromByteString } from '../http/bytes.ts'
import { CONNECTION_HEADERS, type HeaderPair } from '../http/headers.ts'
import { ExactNumber, type JsonValue } from '../http/json.ts'
import type { HttpRequest } from '../http/messages.ts'
import { withBlanks } from '../matching/made-up.ts'
import { STAND_IN_MARK } from '../secrets/index.ts'

const NOISY_HEADER =
  /^(?:date|age|expires|last-modified|etag|content-length|content-encoding|server-timing|report-to|reporting-endpoints|nel|via|cf-ray|cf-cache-status|traceparent|tracestate|idempotency-key|amz-sdk-invocation-id|sec-websocket-(?:key|accept)|x-(?:runtime|timer|cache(?:-hits)?|served-by|amz-(?:date|id-2|cf-id|cf-pop)|envoy-upstream-service-time))$|rate-?limit|-(?:response|processing)-(?:time|ms)$/i
/** These headers describe the machine, the runtime or the version of an SDK. */
const OF_MACHINE =
  /^(?:(?:x-(?:\w+-)*)?user-agent|x-stainless-.*|sec-ch-ua.*|accept-encoding|x-goog-api-client|amz-sdk-request|x-stripe-client-telemetry|x-client-(?:os|cpu|sku|ver|info))$/
/** A model makes up these values for each answer: the ids of completions and tool calls, and its signatures. */
const OF_MODEL =
  /^(?:tool_(?:call|use)_id|call_id|responseId|system_fingerprint|thoughtSignature|(?:total|load|prompt_eval|eval)_duration)$/
const ID_OF_MODEL = /^(?:(?:chat)?cmpl-|(?:call|toolu|srvtoolu|msg|resp|fc|rs)_)[\w-]+$/
const ID_NAME = /(?:^|[-_.a-z])(?:request|trace|correlation|span)[-_]?id$/i
const TIME_NAME = /(?:_at|[a-z]At|[Tt]imestamp|^time|^ts|^created|^updated)$/
const MOMENT =
  /\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)?|[A-Z][a-z]{2}, \d\d[ -][A-Z][a-z]{2}[ -]\d{4} \d\d:\d\d:\d\d GMT/g
/** A time in a prompt, an answer or a tool's arguments is a part of what was said. */
const OF_PROSE = /^(?:content|text|prompt|system|instructions|reasoning|thinking|refusal|response)$/
const OF_TOOL = /^(?:arguments|args|input)$/
/** The number in a stand-in such as `__REDACTED_2_token__` only reflects an order, so comparing ignores it. */
const ISSUE_NUMBER = new RegExp(`(?<=${STAND_IN_MARK})\\d+_`, 'g')

function isOfModel(key: string, item: JsonValue, object: Map<string, JsonValue>): boolean {
  if (key === 'signature') return object.get('type') === 'thinking'
  if (key === 'id' && (object.has('choices') || object.has('function'))) return true
  return OF_MODEL.test(key) || (/^(?:\w+_)?id$/.test(key) && typeof item === 'string' && ID_OF_MODEL.test(item))
}

/** Puts a fixed text in the place of each noisy value. A noisy field that is added or removed still shows. */
export class Noise {
  readonly isOn: boolean
  readonly #ignoresMadeUp: boolean
  readonly #ignored: Set<string>

  /** `ignored` names more headers and JSON fields to leave out. `ignoresMadeUp` is the option `ignoreGeneratedValues`. */
  constructor(isOn: boolean, ignored: string[] = [], ignoresMadeUp = false) {
    this.isOn = isOn
    this.#ignoresMadeUp = isOn && ignoresMadeUp
    this.#ignored = new Set(ignored.map((name) => name.toLowerCase()))
  }

  text(text: string): string {
    return this.isOn ? text.replace(MOMENT, '(time)').replace(ISSUE_NUMBER, '') : text
  }

  /** The request in the form in which it is paired with another. */
  request(request: HttpRequest): HttpRequest {
    return this.#ignoresMadeUp ? withBlanks(request) : request
  }

  headers(headers: Iterable<HeaderPair> = []): [string, string][] {
    const isNoisy = (name: string): boolean =>
      this.#ignored.has(name) ||
      (this.isOn &&
        (CONNECTION_HEADERS.has(name) || NOISY_HEADER.test(name) || OF_MACHINE.test(name) || ID_NAME.test(name)))
    const pairs = Array.from(headers, ([name, value]) => [name.toLowerCase(), this.text(value)] as const)
    const shown = (name: string, value: string): string =>
      fromByteString(name === 'content-type' ? value.replace(/boundary=[^;]*/, 'boundary=…') : value)
    return pairs.filter(([name]) => !isNoisy(name)).map(([name, value]) => [name, shown(name, value)])
  }

  json(value: JsonValue, name = '', isSaid = OF_TOOL.test(name)): JsonValue {
    if (value instanceof Map) {
      const fields = [...value].filter(([key]) => !this.#ignored.has(key.toLowerCase()))
      const isId = (key: string, item: JsonValue): boolean => this.isOn && item !== null && isOfModel(key, item, value)
      return new Map(
        fields.map(([key, item]) => [key, isId(key, item) ? '(id)' : this.json(item, key, isSaid || undefined)]),
      )
    }
    if (Array.isArray(value)) return value.map((item) => this.json(item, '', isSaid))
    if (!this.isOn || value === null) return value
    if (ID_NAME.test(name)) return '(id)'
    if (isSaid || OF_PROSE.test(name)) return typeof value === 'string' ? value.replace(ISSUE_NUMBER, '') : value
    if (value instanceof ExactNumber) return TIME_NAME.test(name) && /^\d{10}/.test(value.source) ? '(time)' : value
    return typeof value === 'string' ? this.text(value) : value
  }
}
