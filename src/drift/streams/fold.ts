// Folds the events of a model's stream into the answer that they spell.
import type { WithBody } from '../../http/codings.ts'
import { ExactNumber, parseJson, printJson, type JsonValue } from '../../http/json.ts'
import { eventsIn } from './events.ts'
import { FRAMING, PER_ANSWER, PROVIDERS, type Part, type Provider } from './providers.ts'

type JsonObject = Map<string, JsonValue>

/** The field of an answer that has its ids and times. */
export const IDS = 'ids'

export interface Folded {
  provider: string
  eventCount: number
  answer: JsonObject
}

/** A value in an event. */
interface Found {
  value: JsonValue
  key: string
  /** The objects on the way to it, from the event inwards. */
  within: JsonObject[]
}

function* valuesAt(path: string[], value: JsonValue | undefined, within: JsonObject[] = []): Generator<Found> {
  if (Array.isArray(value)) for (const item of value) yield* valuesAt(path, item, within)
  if (!(value instanceof Map)) return
  const [key = '', ...rest] = path
  const inner = value.get(key)
  if (rest.length > 0) yield* valuesAt(rest, inner, [...within, value])
  else if (inner !== undefined && inner !== null) yield { value: inner, key, within: [...within, value] }
}

function typeOf(value: JsonValue | undefined): string {
  const type = value instanceof Map ? (value.get('thought') === true ? 'thought' : value.get('type')) : undefined
  return typeof type === 'string' ? type : ''
}

const fits = ({ signs }: Provider, event: JsonValue | undefined): boolean =>
  signs.some((sign) =>
    Array.isArray(sign)
      ? sign.every((path) => !valuesAt(path.split('.'), event).next().done)
      : sign.test(typeOf(event)),
  )

const textOf = (value: JsonValue): string => (typeof value === 'string' ? value : printJson(value))

function indexIn(objects: JsonObject[], name: string): string | undefined {
  const index = objects.findLast((object) => object.has(name))?.get(name)
  return index instanceof ExactNumber ? index.source : undefined
}

/** One of the answers in a stream. Most streams have one. */
class Choice {
  readonly #parts = new Map<Part, JsonValue>()
  readonly #calls = new Map<unknown, { name: string; pieces: string }>()

  /** `call` tells the tool calls apart. */
  add(part: Part, value: JsonValue, call: unknown): void {
    if (part === 'finishReason') return void this.#parts.set(part, value)
    if (part !== 'toolName' && part !== 'toolArguments')
      return void this.#parts.set(part, textOf(this.#parts.get(part) ?? '') + textOf(value))
    const known = this.#calls.get(call) ?? { name: '', pieces: '' }
    this.#calls.set(call, known)
    if (part === 'toolName') known.name ||= textOf(value)
    else known.pieces += textOf(value)
  }

  get fields(): [string, JsonValue | undefined][] {
    const calls = Array.from(
      this.#calls.values(),
      ({ name, pieces }): JsonObject =>
        new Map([
          ['name', name],
          ['arguments', parseJson(pieces || '{}') ?? pieces],
        ]),
    )
    const own = (part: Part): [string, JsonValue | undefined] => [part, this.#parts.get(part) || undefined]
    return [own('reasoning'), own('text'), own('refusal'), ['toolCalls', calls[0] && calls], own('finishReason')]
  }
}

const present = (fields: [string, JsonValue | undefined][]): JsonObject =>
  new Map(fields.filter((field): field is [string, JsonValue] => field[1] !== undefined))

/** What the events of one stream have said so far. */
class Folding {
  readonly #provider: Provider
  readonly #choices = new Map<string, Choice>()
  readonly #usage: JsonObject = new Map()
  readonly #whole = new Map<Part, JsonValue>()
  readonly #ids = new Set<string>()
  /** What no rule knows, such as citations, by its path. Leaving it out would hide a change. */
  readonly #other = new Map<string, Map<string, JsonValue>>()

  constructor(provider: Provider) {
    this.#provider = provider
  }

  #add(part: Part, { value, key, within }: Found): void {
    const { choices, callIndex } = this.#provider
    if (part === 'repeat') return
    if (part === 'model' || part === 'error') return void this.#whole.set(part, value)
    if (part === 'usage') {
      for (const [name, count] of value instanceof Map ? value : [[key, value] as const])
        if (count !== null) this.#usage.set(name, count)
      return
    }
    const index = (choices && indexIn(within.slice(1, 2), 'index')) ?? '0'
    if (!this.#choices.has(index)) this.#choices.set(index, new Choice())
    const call = callIndex && indexIn(within.slice(choices ? 2 : 0), callIndex)
    this.#choices.get(index)!.add(part, value, call ?? within.at(-1))
  }

  #noteOther(value: JsonValue, path: string): void {
    const known = this.#other.get(path) ?? new Map<string, JsonValue>()
    this.#other.set(path, known.set(printJson(value), value))
  }

  #noteRest(value: JsonValue, path: string[], isRead: boolean, read: Map<JsonObject, Set<string>>): void {
    if (Array.isArray(value)) return value.forEach((item) => this.#noteRest(item, path, isRead, read))
    if (value instanceof Map) {
      for (const [key, item] of value)
        this.#noteRest(item, [...path, key], isRead || read.get(value)?.has(key) === true, read)
      return
    }
    const name = path.at(-1) ?? ''
    if (value === null || value === '' || FRAMING.test(name)) return
    if (PER_ANSWER.test(name)) this.#ids.add(textOf(value))
    else if (!isRead) this.#noteOther(value, path.join('.') || 'event')
  }

  take(event: JsonValue): void {
    const read = new Map<JsonObject, Set<string>>()
    for (const [part, path, type] of this.#provider.rules) {
      for (const found of valuesAt(path.split('.'), event)) {
        const keys = read.get(found.within.at(-1)!) ?? new Set()
        if (keys.has(found.key) || (type && ![...found.within, found.value].some((each) => type.test(typeOf(each)))))
          continue
        read.set(found.within.at(-1)!, keys.add(found.key))
        this.#add(part, found)
      }
    }
    this.#noteRest(event, [], false, read)
  }

  get answer(): JsonObject {
    const choices = [...this.#choices].sort(([a], [b]) => Number(a) - Number(b)).map(([, { fields }]) => fields)
    const other = Array.from(this.#other, ([path, values]): [string, JsonValue] => {
      const all = [...values.values()]
      return [path, all.length === 1 ? all[0]! : all]
    })
    return present([
      ['model', this.#whole.get('model')],
      ...(choices.length > 1 ? [['choices', choices.map(present)] as [string, JsonValue]] : (choices[0] ?? [])),
      ['usage', this.#usage.size > 0 ? this.#usage : undefined],
      ['error', this.#whole.get('error')],
      ['other', other.length > 0 ? new Map(other) : undefined],
      [IDS, [...this.#ids]],
    ])
  }
}

const folds = new WeakMap<WithBody, Folded | undefined>()

function fold(message: WithBody): Folded | undefined {
  const events = eventsIn(message) ?? []
  const provider = PROVIDERS.find((each) => events.some(({ json }) => fits(each, json)))
  if (!provider) return undefined
  const folding = new Folding(provider)
  for (const { json, data } of events) if (data !== '[DONE]') folding.take(json ?? data)
  return { provider: provider.name, eventCount: events.length, answer: folding.answer }
}

/** Returns undefined unless the body is a stream of a known provider. The same message always gives the same object. */
export function foldOf(message: WithBody): Folded | undefined {
  if (!folds.has(message)) folds.set(message, fold(message))
  return folds.get(message)
}
