// Tests with the same title, such as the rows of a table, have their cassettes by position. When rows are added, moved
// or removed, a row finds the cassette of another. This matcher keeps that cassette from answering.
import { Noise } from '../../drift/noise.ts'
import { parseBody } from '../../http/body.ts'
import { declaredLength, type HttpRequest } from '../../http/messages.ts'
import { bodyDifferences, pairDifferences, type Difference } from '../../matching/differences.ts'
import { BUILT_IN, Matcher } from '../../matching/matchers.ts'
import { STAND_IN_MARK } from '../../secrets/index.ts'
import { once } from '../../support/lazy.ts'
import type { ResolvedOptions } from '../options.ts'
import { differOnlyInGenerated, isOfNow } from './generated-values.ts'

/** These headers describe the client, which may have been upgraded between the recordings of two rows. */
const OF_CLIENT = /agent|^x-stainless-|^sec-|-client\b|sdk|^accept-encoding$|^host$|^baggage$/

/** A difference shows binary content as its size and hash, and that hash is not a random id. */
const OF_BINARY = /sha256 [\da-f]{12}\)$/

const noise = new Noise(true)

const headersOf = ({ headers }: HttpRequest): [string, string][] =>
  noise.headers(headers).filter(([name]) => !OF_CLIENT.test(name))

/** A file that was written by hand, or by another tool, may leave the body out. */
export const isBodyKnown = ({ body, headers, partial }: HttpRequest): boolean =>
  !partial && (body.length > 0 || declaredLength(headers) === 0)

function inBody(live: HttpRequest, stored: HttpRequest): Difference[] {
  if (live.body.equals(stored.body) || !isBodyKnown(stored) || BUILT_IN.body.matches(live, stored)) return []
  // The id of a JSON-RPC call counts the calls that the client has made before.
  const isCounter = ({ field }: Difference): boolean => field === 'body field $.id' && live.body.includes('"jsonrpc"')
  return bodyDifferences(parseBody(live), parseBody(stored)).filter((difference) => !isCounter(difference))
}

const isHeader = ({ field }: Difference): boolean => field.startsWith('header ')

/** A field that had a secret may have any value on replay. */
const isCredential = ({ field, live, stored }: Difference): boolean =>
  field !== 'body' && live !== undefined && stored?.includes(STAND_IN_MARK) === true

const isGenerated = ({ field, live, stored }: Difference): boolean =>
  live !== undefined && stored !== undefined && !OF_BINARY.test(stored) && differOnlyInGenerated(field, live, stored)

export const ROW_MATCHER = 'row'

/** `ofOtherRows` gives the requests that the rows nearby have recorded. */
export function sameRow({ matchRequestsOn, matchers }: ResolvedOptions, ofOtherRows: () => HttpRequest[]): Matcher {
  const others = once(ofOtherRows)
  const isBodyMatched = matchers.some(({ parts }) => parts.readsBody)
  const between = (live: HttpRequest, stored: HttpRequest): Difference[] => [
    ...(isBodyMatched ? [] : inBody(live, stored)),
    ...pairDifferences('header', headersOf(live), headersOf(stored)),
  ]

  function differences(live: HttpRequest, stored: HttpRequest): Difference[] {
    const amongRows = once(() =>
      others()
        .filter((other) => other.method === stored.method && other.uri === stored.uri)
        .flatMap((other) => between(other, stored)),
    )
    return between(live, stored).filter((difference) => {
      if (isCredential(difference)) return false
      const ofOthers = (): (string | undefined)[] =>
        amongRows().flatMap(({ field, live: value }) => (field === difference.field ? [value] : []))
      // Matchers that the user chose say what may differ, so then only a value of another row counts.
      if (!matchRequestsOn && !isGenerated(difference)) return !isHeader(difference) || ofOthers().length > 0
      return !isOfNow(difference.live ?? '') && ofOthers().includes(difference.live)
    })
  }

  const test = (live: HttpRequest, stored: HttpRequest): boolean => differences(live, stored).length === 0
  return new Matcher({ name: ROW_MATCHER, test, differences, readsBody: true, isImplied: true })
}
