// Pairs the interactions of two cassettes by their requests.
import type { HttpRequest, Interaction } from '../http/messages.ts'
import { closestRequest } from '../matching/closest.ts'
import { BUILT_IN, type Matcher } from '../matching/matchers.ts'
import { RequestIndex } from '../matching/request-index.ts'
import type { Noise } from './noise.ts'

/** Comparing each body with each is affordable for this many. */
const MOST_COMPARED = 30

/** A user's function may compare the URL, the body or both. */
const withoutBody = (matchers: Matcher[]): Matcher[] =>
  matchers.flatMap((matcher) =>
    !matcher.parts.readsBody ? matcher : matcher.parts.key ? [] : [BUILT_IN.method, BUILT_IN.uri],
  )

/**
 * For each of `after`, the index of its partner in `before`. Equal bodies pair first, and requests that differ only in the
 * body pair last.
 */
export function pairByRequest(
  before: Interaction[],
  after: Interaction[],
  matchers: Matcher[],
  noise: Noise,
): (number | undefined)[] {
  const listed = (all: Interaction[]): { request: HttpRequest; index: number; spent: boolean }[] =>
    all.map(({ request }, index) => ({ request: noise.request(request), index, spent: false }))
  const [old, current] = [listed(before), listed(after)]
  const partners = after.map((): number | undefined => undefined)
  const pair = (one: (typeof old)[number] | undefined, other: typeof one): void => {
    if (!one || !other) return
    one.spent = other.spent = true
    partners[other.index] = one.index
  }
  const open = (list: typeof old): typeof old => list.filter(({ spent }) => !spent)
  const rounds = [[...matchers, BUILT_IN.body], ...(matchers.some(({ parts }) => parts.readsBody) ? [matchers] : [])]
  for (const round of rounds) {
    const index = new RequestIndex(old, round)
    for (const each of open(current)) pair(index.next(each.request), each)
  }

  const byHead = withoutBody(matchers)
  const [oldIndex, currentIndex] = [new RequestIndex(open(old), byHead), new RequestIndex(open(current), byHead)]
  const isSmall = open(old).length <= MOST_COMPARED && open(current).length <= MOST_COMPARED
  for (const each of open(current)) {
    const [were, are] = [oldIndex, currentIndex].map((index) => (isSmall ? open(index.all(each.request)) : [])) as [
      typeof old,
      typeof old,
    ]
    const closest = (request: HttpRequest, among: typeof old): (typeof old)[number] | undefined =>
      closestRequest(request, among, [BUILT_IN.body])?.item
    // If a request was added or removed, the order no longer says which of the others belong together.
    if (were.length > are.length) for (const one of are) pair(closest(one.request, open(were)), one)
    else if (were.length < are.length) for (const one of were) pair(one, closest(one.request, open(are)))
    else if (!each.spent) pair(oldIndex.next(each.request), each)
  }
  return partners
}
