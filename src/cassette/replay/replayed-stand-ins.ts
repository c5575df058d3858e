// The stand-ins that clients have been given in the place of tokens. No real server takes one, and no check of a
// signature passes it.
import path from 'node:path'
import type { HttpRequest, Interaction } from '../../http/messages.ts'
import { editAnswer, editRequest, ISSUED_IN_TEXT, scan, STAND_IN_MARK, TextSearch } from '../../secrets/index.ts'
import { printable } from '../../support/text.ts'
import type { InsertedCassette } from '../inserted.ts'

const MARK = Buffer.from(STAND_IN_MARK)

/** Cookies of CDNs and load balancers. They come with many an API, no client checks them, and no server minds a wrong one. */
const OF_NETWORK = /_cookie_(?:cf_bm|cfuvid|cflb|awsalb\w*|awselb\w*|arraffinity\w*|gclb)__$/

/** By stand-in, the file that gave it out last. */
const sources = new Map<string, string>()
const byCassette = new WeakMap<InsertedCassette, Set<string>>()
/** By file. The tests of a suite hold what its hooks were given. */
const bySuite = new Map<string, Set<string>>()

export function noteStandIns(interaction: Interaction, cassette: InsertedCassette, isOfSuite: boolean): void {
  const { response, messages } = interaction
  const hasMark =
    response?.body.includes(MARK) || response?.headers.toJSON().some((pair) => pair[1].includes(STAND_IN_MARK))
  if (!messages && !hasMark) return
  const given = byCassette.get(cassette) ?? new Set<string>()
  byCassette.set(cassette, given)
  editAnswer(interaction, ({ text }) => {
    for (const [standIn] of text.matchAll(new RegExp(ISSUED_IN_TEXT, 'g'))) {
      if (OF_NETWORK.test(standIn)) continue
      given.add(standIn)
      sources.set(standIn, cassette.path)
    }
    return []
  })
  if (isOfSuite) bySuite.set(cassette.path, new Set([...(bySuite.get(cassette.path) ?? []), ...given]))
}

export const hasReplayedStandIns = (): boolean => sources.size > 0

/** What `sourceOfStandIn` gives for one that this process has not replayed. */
export const ANOTHER_PROCESS = 'a cassette in another process'

/** A saved login, such as Playwright's storageState, takes a stand-in from one process to the next. */
function logsInWithStandIn({ headers }: HttpRequest): boolean {
  const login = `${headers.get('cookie')} ${headers.get('authorization')}`
  return (
    login.includes(STAND_IN_MARK) &&
    [...login.matchAll(new RegExp(ISSUED_IN_TEXT, 'g'))].some(([standIn]) => !OF_NETWORK.test(standIn))
  )
}

/** The file whose stand-in the request carries, however it is encoded. */
export function sourceOfStandIn(request: HttpRequest): string | undefined {
  const elsewhere = logsInWithStandIn(request) ? ANOTHER_PROCESS : undefined
  if (sources.size === 0) return elsewhere
  const search = new TextSearch(sources)
  let source: string | undefined
  editRequest(request, ({ text }) => {
    source ??= scan(text, search)[0]?.found[0]
    return []
  })
  return source ?? elsewhere
}

/** For beside the error of a test that has failed. */
export function standInNote(cassette: InsertedCassette): string | undefined {
  const ofSuites = [...bySuite].filter(([file]) => cassette.path.startsWith(path.dirname(file) + path.sep))
  const given = [[cassette.path, byCassette.get(cassette) ?? []] as const, ...ofSuites].filter(
    ([, standIns]) => [...standIns].length > 0,
  )
  if (given.length === 0) return undefined
  const names = [
    ...new Set(
      given.flatMap(([, standIns]) =>
        [...standIns].map((standIn) => standIn.replace(/^__REDACTED_\d+_(?:cookie_)?|__$/g, '')),
      ),
    ),
  ]
  return printable(
    `Note: ${given[0]![0]} replayed a stand-in in the place of a secret (${names.slice(0, 5).join(', ')}). Code that checks such a value, as a JWT's signature, rejects it. ` +
      `If the value is harmless, set redact: { keep: ['${names[0]}'] } and record again. Otherwise see "Tokens that the client verifies" in cassette-vcr/docs/secrets.md.`,
  )
}
