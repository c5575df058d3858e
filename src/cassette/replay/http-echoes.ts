// A server repeats some of what it is sent, such as the id of a call or the state of a login. Where a matcher lets that
// differ from the recording, so must the answer.
import { jsonIn, parseBody } from '../../http/body.ts'
import { toByteString } from '../../http/bytes.ts'
import { ExactNumber, jsonDifferences, printJson, scalarsIn, type JsonValue } from '../../http/json.ts'
import type { HttpRequest, Interaction } from '../../http/messages.ts'
import { normalUrl, type QueryPair } from '../../http/url.ts'
import type { Matcher } from '../../matching/matchers.ts'
import {
  applyEdits,
  decodeAll,
  disjoint,
  editAnswer,
  FORM,
  looksGenerated,
  PERCENT,
  scan,
  STAND_IN_MARK,
  TextSearch,
  type Edit,
  type Place,
} from '../../secrets/index.ts'

/** A value that was recorded, and this run's. All are byte strings. */
interface Echo {
  /** A parameter's name, or a field's path without its indices, as in `meta.id`. */
  path: string
  stored: string
  live: string
  /** Both as JSON. */
  json: [stored: string, live: string]
}

const SHORTEST_ANYWHERE = 8
const MOST_REMEMBERED = 200
const CLAIMS = /(eyJ[\w-]+\.)(eyJ[\w-]+)(?=\.)/g

const isScalar = (value: JsonValue | undefined): value is string | ExactNumber =>
  typeof value === 'string' || value instanceof ExactNumber

function echoOf(path: string, stored: JsonValue | undefined, live: JsonValue | undefined): Echo[] {
  if (!isScalar(stored) || !isScalar(live) || stored === live || printJson(stored).includes(STAND_IN_MARK)) return []
  const plain = (value: string | ExactNumber): string => toByteString(typeof value === 'string' ? value : value.source)
  return [
    {
      path,
      stored: plain(stored),
      live: plain(live),
      json: [toByteString(printJson(stored)), toByteString(printJson(live))],
    },
  ]
}

const inPairs = (stored: QueryPair[], live: QueryPair[]): Echo[] =>
  stored.flatMap(([name, value]) => echoOf(name, value, live.find(([other]) => other === name)?.[1]))

function inBodies(stored: HttpRequest, live: HttpRequest): Echo[] {
  const [old, now] = [parseBody(stored), parseBody(live)]
  if (old.kind === 'form' && now.kind === 'form') return inPairs(old.fields, now.fields)
  return [...jsonDifferences(jsonIn(stored.body), jsonIn(live.body))].flatMap(({ path, left, right }) =>
    echoOf(
      path
        .replace(/\[\d+\]/g, '')
        .replace(/\["(.*?)"\]/g, '.$1')
        .slice(2),
      left,
      right,
    ),
  )
}

/** Only at the same path: an id of 1 says nothing of other ones. */
function inJson(text: string, echoes: Echo[]): Edit[] {
  if (!echoes.some(({ json }) => text.includes(json[0]))) return []
  return [...scalarsIn(text)].flatMap(({ path, start, end }) => {
    const echo = echoes.find((each) => each.path === path && each.json[0] === text.slice(start, end))
    return echo ? { start, end, text: echo.json[1] } : []
  })
}

const inParameters = (text: string, echoes: Echo[]): Edit[] =>
  [...text.matchAll(/(?<=^|[?&#;])([\w.-]{1,100})=([^&#\s"'<>\\]*)/g)].flatMap(
    ({ 0: whole, 1: name, 2: value = '', index }) => {
      const echo = echoes.find(({ path, stored }) => path === name && stored === decodeAll(value, FORM))
      const end = index + whole.length
      return echo ? { start: end - value.length, end, text: PERCENT.encode(echo.live) } : []
    },
  )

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
  /** Of earlier requests, newest first. A nonce comes back only in the answer to a later one. */
  #earlier: Echo[] = []

  constructor(matchers: readonly Matcher[]) {
    this.#fields = matchers.some(({ parts }) => parts.leavesOut === 'fields')
    this.#params = matchers.some(({ parts }) => parts.leavesOut === 'params')
  }

  applyTo(interaction: Interaction, live: HttpRequest): Interaction {
    if (!this.#fields && !this.#params) return interaction
    const stored = interaction.request
    const own = [
      ...(this.#params ? inPairs(normalUrl(stored.uri).query, normalUrl(live.uri).query) : []),
      ...(this.#fields && !stored.body.equals(live.body) ? inBodies(stored, live) : []),
    ]
    const all = (this.#earlier = [...own, ...this.#earlier].slice(0, Math.max(own.length, MOST_REMEMBERED)))
    if (all.length === 0) return interaction
    // A generated value is nowhere by chance.
    const generated = all.filter((echo) => looksGenerated(echo.stored, SHORTEST_ANYWHERE)).reverse()
    const search = new TextSearch(new Map(generated.map((echo) => [echo.stored, echo.live])))
    const editor = ({ kind, text }: Place): Edit[] => {
      const named = [...inClaims(text, all), ...(kind === 'body' ? inJson(text, own) : inParameters(text, own))]
      const anywhere = scan(text, search)
        .filter((hit) => !named.some(({ start, end }) => hit.start < end && start < hit.end))
        .map((hit) => ({ start: hit.start, end: hit.end, text: hit.render((value) => value) }))
      return disjoint([...named, ...anywhere]).filter((edit) => edit.text !== text.slice(edit.start, edit.end))
    }
    return editAnswer(interaction, editor)
  }
}
