// Who answers a request.
import type { InsertedCassette } from '../cassette/inserted.ts'
import type { Match } from '../cassette/tape.ts'
import type { Exchange } from '../http/exchange.ts'
import type { HttpRequest } from '../http/messages.ts'
import type { Settings } from './configuration.ts'
import { ignoredBy, ignoredByHost } from './ignoring.ts'
import { cassettesIn, isTurnedOff, type View } from './scopes.ts'

export type Decision =
  | { kind: 'forward'; reason: string }
  | { kind: 'replay'; cassette: InsertedCassette; match: Match }
  | { kind: 'record'; cassette: InsertedCassette }
  | { kind: 'refuse' }

const TURNED_OFF: Decision = { kind: 'forward', reason: 'turnedOff' }

/** The first rule that applies. */
export function decide(
  request: HttpRequest,
  { unrecordable }: Exchange,
  { scopes }: View,
  settings: Settings,
): Decision {
  if (isTurnedOff(scopes)) return TURNED_OFF

  const reason = ignoredBy(request, settings)
  if (reason) return { kind: 'forward', reason }
  if (unrecordable) return { kind: 'refuse' }

  const cassettes = cassettesIn(scopes)
  for (const cassette of cassettes) {
    const match = cassette.startsAfresh ? undefined : cassette.tape.find(request)
    if (match) return { kind: 'replay', cassette, match }
  }
  const [innermost] = cassettes
  return innermost?.isRecording ? { kind: 'record', cassette: innermost } : { kind: 'refuse' }
}

/**
 * The same rules for a request whose body is still on its way, or undefined where the body could change the outcome.
 * Deciding early lets an upload stream, and lets a server refuse it or answer while it goes on.
 */
export function decideEarly(
  { head, unrecordable }: Exchange,
  { scopes }: View,
  settings: Settings,
): Decision | undefined {
  if (isTurnedOff(scopes)) return TURNED_OFF

  const reason = ignoredByHost(head, settings)
  if (reason) return { kind: 'forward', reason }
  if (settings.ignoreRequest.length > 0 || unrecordable) return undefined

  const cassettes = cassettesIn(scopes)
  const [innermost] = cassettes
  const replaying = cassettes.filter(({ startsAfresh }) => !startsAfresh)
  for (const [index, cassette] of replaying.entries()) {
    const match = cassette.tape.findEarly(head)
    if (match)
      return replaying.slice(0, index).some(({ tape }) => tape.findByHead(head))
        ? undefined
        : { kind: 'replay', cassette, match }
  }
  const surelyRecords = innermost?.isRecording && !replaying.some(({ tape }) => tape.findByHead(head))
  return surelyRecords ? { kind: 'record', cassette: innermost } : undefined
}
