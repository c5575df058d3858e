// Requests as messages and logs may show them.
import { NO_BYTES } from '../http/bytes.ts'
import type { HttpRequest, Interaction, RequestHead } from '../http/messages.ts'
import { learnedSecrets } from './learned.ts'
import type { Policy, Registered } from './policy.ts'
import { Redaction } from './redaction.ts'
import { STAND_IN_MARK } from './stand-ins.ts'

export type Mask = (request: HttpRequest) => HttpRequest

/** Hides a request's own secrets, and those of the traffic around it. */
export function maskFor(around: readonly Interaction[], policy: Policy, registered: Registered[] = []): Mask {
  const known = new Redaction(around, policy.forDisplay, { registered, learned: learnedSecrets() })
  return (request) => known.hideIn(new Redaction([{ request }], policy.forDisplay).apply()[0]!).request
}

const looksRandom = (word: string): boolean =>
  word.length >= 16 || (word.length >= 8 && /\d/.test(word) && /[a-z]/i.test(word))

/** The URL for a log line. It also hides all that looks random, as later traffic may show that to be a secret. */
export function cautiousUri(head: RequestHead | HttpRequest, policy: Policy): string {
  const { uri } = maskFor([], policy)({ body: NO_BYTES, ...head })
  const start = /^\w+:\/\/[^/?#]*/.exec(uri)?.[0].length ?? 0
  const rest = uri
    .slice(start)
    .replace(/(?<=[/=])[^/?&#]+/g, (word) => (looksRandom(word) && !word.startsWith(STAND_IN_MARK) ? '…' : word))
  return uri.slice(0, start) + rest
}
