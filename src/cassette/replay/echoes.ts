// A server repeats some of what it is sent, such as the id of a call or the state of a login. If a matcher lets such a
// value differ from the recording, the replayed answer must repeat the new value.
import { bodyAs, parseBody } from '../../http/body.ts'
import { toByteString } from '../../http/bytes.ts'
import { ExactNumber, parseJson, printJson, scalarsIn, type JsonValue } from '../../http/json.ts'
import type { HttpRequest, Interaction, SocketMessage } from '../../http/messages.ts'
import { applyEdits, disjoint, type Edit } from '../../http/text/edits.ts'
import { decodeAll, FORM, PERCENT } from '../../http/text/escapes.ts'
import { jsonDifferences, type JsonSource } from '../../http/text/json-source.ts'
import { parametersIn } from '../../http/text/parameters.ts'
import { editAnswer, type MessagePart } from '../../http/text/parts.ts'
import { scan } from '../../http/text/scan.ts'
import { TextSearch } from '../../http/text/text-search.ts'
import { normalUrl, type QueryPair } from '../../http/url.ts'
import type { Matcher } from '../../matching/matchers.ts'
import { looksGenerated, STAND_IN_MARK } from '../../secrets/index.ts'

/** A recorded value, and the value that this run sent in its place. All texts are byte strings. */
interface Echo {
  /** A parameter's name, or the name or path by which a JSON field is known. */
  field: string
  stored: string
  live: string
  /** The same two values as JSON texts. */
  json: [stored: string, live: string]
}

const SHORTEST_ANYWHERE = 8
const MOST_REMEMBERED = 200
const CLAIMS = /(eyJ[\w-]+\.)(eyJ[\w-]+)(?=\.)/g

const isScalar = (value: JsonValue | undefined): value is string | ExactNumber =>
  typeof value === 'string' || value instanceof ExactNumber

function echoOf(field: string | undefined, stored: JsonValue | undefined, live: JsonValue | undefined): Echo[] {
  if (field === undefined || !isScalar(stored) || !isScalar(live) || stored === live) return []
  const plain = (value: string | ExactNumber): string => toByteString(typeof value === 'string' ? value : value.source)
  const json: Echo['json'] = [toByteString(printJson(stored)), toByteString(printJson(live))]
  return [{ field, stored: plain(stored), live: plain(live), json }]
}

const echoesOfPairs = (stored: QueryPair[], live: QueryPair[]): Echo[] =>
  stored.flatMap(([name, value]) => echoOf(name, value, live.find(([other]) => other === name)?.[1]))

function jsonOf(bytes: Buffer): JsonSource | undefined {
  const body = bodyAs('json', bytes)
  return body?.kind === 'json' ? body.json : undefined
}

/** `fieldOf` gets a path such as `$.calls[0].id`, and gives what that field is known by. */
const echoesOfJson = (stored: Buffer, live: Buffer, fieldOf: (path: string) => string | undefined): Echo[] =>
  [...jsonDifferences(jsonOf(stored), jsonOf(live))].flatMap(({ path, left, right }) =>
    left?.kind === 'scalar' && right?.kind === 'scalar'
      ? echoOf(fieldOf(path), parseJson(left.source), parseJson(right.source))
      : [],
  )

function echoesOfBodies(stored: HttpRequest, live: HttpRequest): Echo[] {
  const [old, now] = [parseBody(stored), parseBody(live)]
  if (old.kind === 'form' && now.kind === 'form') return echoesOfPairs(old.fields, now.fields)
  const withoutIndices = (path: string): string => path.replace(/\[\d+\]/g, '').replace(/\["(.*?)"\]/g, '.$1')
  return echoesOfJson(stored.body, live.body, (path) => withoutIndices(path).slice(2))
}

/** Replaces each scalar for whose path or key, and whose JSON text, `find` gives an echo. */
const editsInJson = (
  text: string,
  find: (at: { path: string; key?: string }, json: string) => Echo | undefined,
): Edit[] =>
  [...scalarsIn(text)].flatMap((scalar) => {
    const echo = find(scalar, text.slice(scalar.start, scalar.end))
    return echo ? { start: scalar.start, end: scalar.end, text: echo.json[1] } : []
  })

/** An echo counts only at the same path, because an id of 1 says nothing of other fields that are 1. */
function inJson(text: string, echoes: Echo[]): Edit[] {
  if (!echoes.some(({ json }) => text.includes(json[0]))) return []
  return editsInJson(text, ({ path }, json) => echoes.find((echo) => echo.field === path && echo.json[0] === json))
}

const inParameters = (text: string, echoes: Echo[]): Edit[] =>
  parametersIn(text, 'header').flatMap(({ name, value, end }) => {
    const echo = echoes.find(({ field, stored }) => field === name && stored === decodeAll(value, FORM))
    return echo ? { start: end - value.length, end, text: PERCENT.encode(echo.live) } : []
  })

function inClaims(text: string, echoes: Echo[]): Edit[] {
  return [...text.matchAll(CLAIMS)].map(({ 0: whole, 1: head = '', 2: claims = '', index }) => {
    const json = Buffer.from(claims, 'base64url').toString('latin1')
    const edits = inJson(json, echoes)
    const edited = edits.length === 0 ? claims : Buffer.from(applyEdits(json, edits), 'latin1').toString('base64url')
    return { start: index + head.length, end: index + whole.length, text: edited }
  })
}

/** Gives one cassette's answers the values that this run sent in the fields and parameters that its matchers name. */
export class HttpEchoes {
  readonly #fields: boolean
  readonly #params: boolean
  /** The echoes of earlier requests, newest first. A nonce comes back only in the answer to a later request. */
  #earlier: Echo[] = []

  constructor(matchers: readonly Matcher[]) {
    this.#fields = matchers.some(({ parts }) => parts.leavesOut === 'fields')
    this.#params = matchers.some(({ parts }) => parts.leavesOut === 'params')
  }

  applyTo(interaction: Interaction, live: HttpRequest): Interaction {
    if (!this.#fields && !this.#params) return interaction
    const stored = interaction.request
    const own = [
      ...(this.#params ? echoesOfPairs(normalUrl(stored.uri).query, normalUrl(live.uri).query) : []),
      ...(this.#fields && !stored.body.equals(live.body) ? echoesOfBodies(stored, live) : []),
    ].filter((echo) => !echo.stored.includes(STAND_IN_MARK))
    const all = (this.#earlier = [...own, ...this.#earlier].slice(0, Math.max(own.length, MOST_REMEMBERED)))
    if (all.length === 0) return interaction
    // A generated value does not turn up by chance, so it is replaced wherever it stands.
    const generated = all.filter((echo) => looksGenerated(echo.stored, SHORTEST_ANYWHERE)).reverse()
    const search = new TextSearch(new Map(generated.map((echo) => [echo.stored, echo.live])))
    const editor = ({ kind, text }: MessagePart): Edit[] => {
      const named = [...inClaims(text, all), ...(kind === 'body' ? inJson(text, own) : inParameters(text, own))]
      const anywhere = scan(text, search)
        .filter((hit) => !named.some(({ start, end }) => hit.start < end && start < hit.end))
        .map((hit) => ({ start: hit.start, end: hit.end, text: hit.render((value) => value) }))
      return disjoint([...named, ...anywhere]).filter((edit) => edit.text !== text.slice(edit.start, edit.end))
    }
    return editAnswer(interaction, editor)
  }
}

/** Gives one WebSocket's replayed messages the ids that this run sent. A field is known by its name, at any depth. */
export class SocketEchoes {
  /** By the field's name and the recorded JSON text. */
  readonly #echoes = new Map<string, Echo>()

  learn(stored: SocketMessage, live: SocketMessage): void {
    if (stored.data.equals(live.data)) return
    for (const echo of echoesOfJson(stored.data, live.data, (path) => /\.([\w$]+)$/.exec(path)?.[1]))
      this.#echoes.set(`${echo.field} ${echo.json[0]}`, echo)
  }

  applyTo(message: SocketMessage): SocketMessage {
    if (message.type !== 'text' || this.#echoes.size === 0) return message
    const text = message.data.toString('latin1')
    const edits = editsInJson(text, ({ key = '' }, json) => this.#echoes.get(`${key} ${json}`))
    return { ...message, data: Buffer.from(applyEdits(text, edits), 'latin1') }
  }
}
