// Hides secrets in what is shown: messages, logs and the output of commands.
import { fromByteString, NO_BYTES, toByteString } from '../http/bytes.ts'
import { HttpHeaders, type HeaderPair } from '../http/headers.ts'
import type { HttpRequest, Interaction, RequestHead } from '../http/messages.ts'
import type { MessagePart } from '../http/text/parts.ts'
import { SHORTEST_REPLACED_EVERYWHERE } from './finding/values.ts'
import { learnSecrets, type LearningOptions } from './learning.ts'
import type { Policy, Registered } from './policy.ts'
import { rememberedSecrets } from './remembered.ts'
import { Rewriter, type Report } from './rewriting.ts'
import { sentStandIn, STAND_IN_MARK } from './stand-ins.ts'

export type Mask = (request: HttpRequest) => HttpRequest

const rewriterFor = (traffic: readonly Interaction[], policy: Policy, options?: LearningOptions): Rewriter =>
  new Rewriter(learnSecrets(traffic, policy.forDisplay, options))

/** Hides a request's own secrets, and the secrets of the traffic around it. */
export function maskFor(around: readonly Interaction[], policy: Policy, registered: Registered[] = []): Mask {
  const rewriter = rewriterFor(around, policy, { registered, learned: rememberedSecrets() })
  return (request) => rewriter.rewrite(rewriterFor([{ request }], policy).rewriteAll()[0]!).request
}

/** Hides the secrets of some traffic in that traffic, or in a text about it. The `credentials` are secrets too. */
export function maskTraffic(
  traffic: readonly Interaction[],
  policy: Policy,
  credentials: readonly HeaderPair[],
): { interactions(): Interaction[]; text(text: string): string } {
  // A server echoes a credential without its scheme, such as `Bearer`.
  const registered = credentials
    .map(([name, value]) => ({ placeholder: sentStandIn(name), value: value.replace(/^\w+ /, '') }))
    .filter(({ value }) => value.length >= SHORTEST_REPLACED_EVERYWHERE)
  const rewriter = rewriterFor(traffic, policy, { registered })
  return {
    interactions: () => rewriter.rewriteAll(),
    text: (text) => fromByteString(maskValue(rewriter, toByteString(text))),
  }
}

/** Hides the secrets in a byte string. With a `name`, it is also read as a header, cookie, field and parameter. */
export function maskValue(rewriter: Rewriter, text: string, report?: Report, name?: string): string {
  const readAs = (kind: MessagePart['kind'], whole: string, more?: Partial<MessagePart>): string =>
    rewriter.rewritePart({ side: 'request', kind, name: '', text: whole, ...more }, report)
  const alone = readAs('other', text)
  if (name === undefined || !/^[\w.-]+$/.test(name) || alone !== text) return alone
  const [header, lead] = name.startsWith('cookie_') ? ['Cookie', `${name.slice(7)}=`] : [name, '']
  const inHeader = readAs('header', lead + text, { name: header }).slice(lead.length)
  if (inHeader !== text) return inHeader
  const field = readAs('body', JSON.stringify({ [name]: text }), { headers: new HttpHeaders() })
  if (field.includes(STAND_IN_MARK) && !text.includes(STAND_IN_MARK)) return sentStandIn(name)
  const query = `/?${name}=${encodeURIComponent(text)}`
  return readAs('uri', query) === query ? text : sentStandIn(name)
}

const looksRandom = (word: string): boolean =>
  word.length >= 16 || (word.length >= 8 && /\d/.test(word) && /[a-z]/i.test(word))

/** The URL for a log line. Every word that looks random is hidden too, as later traffic may show it to be a secret. */
export function cautiousUri(head: RequestHead | HttpRequest, policy: Policy): string {
  const { uri } = maskFor([], policy)({ body: NO_BYTES, ...head })
  const start = /^\w+:\/\/[^/?#]*/.exec(uri)?.[0].length ?? 0
  const rest = uri
    .slice(start)
    .replace(/(?<=[/=])[^/?&#]+/g, (word) => (looksRandom(word) && !word.startsWith(STAND_IN_MARK) ? '…' : word))
  return uri.slice(0, start) + rest
}
