// Pairs the interactions of two cassettes by their requests.
import type { Interaction } from '../http/messages.ts'
import { BUILT_IN, type Matcher } from '../matching/matchers.ts'
import { RequestIndex } from '../matching/request-index.ts'

/** For each of `after`, the index of its partner in `before`. Equal bodies pair first, and the rest in their order. */
export function pairByRequest(
  before: Interaction[],
  after: Interaction[],
  matchers: Matcher[],
): (number | undefined)[] {
  const candidates = before.map(({ request }, index) => ({ request, index, spent: false }))
  const partners = after.map((): number | undefined => undefined)
  for (const round of [[...matchers, BUILT_IN.body], matchers]) {
    const index = new RequestIndex(candidates, round)
    for (const [position, { request }] of after.entries()) {
      const partner = partners[position] === undefined ? index.next(request) : undefined
      if (!partner) continue
      partner.spent = true
      partners[position] = partner.index
    }
  }
  return partners
}
