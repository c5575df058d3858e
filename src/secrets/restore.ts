// Puts values back into a stored response: registered secrets, and echoes of what the replaying request sent.
import { utf8Of } from '../http/bytes.ts'
import { mediaType } from '../http/headers.ts'
import type { Interaction } from '../http/messages.ts'
import type { Edit } from './edits.ts'
import { JSON_STRING, PERCENT } from './escapes.ts'
import { unquoteNumber } from './json-numbers.ts'
import { Needles } from './needles.ts'
import { editAnswer, type Place } from './places.ts'
import { scan } from './scan.ts'

/** `spelled` is how a request had it. A registered secret has none: its placeholder shows how it was encoded. */
export interface Filling {
  value: string
  spelled?: string
}

function isJsonText({ headers, text }: Place): boolean {
  return (
    headers !== undefined &&
    (/json|event-stream/.test(mediaType(headers)) || /^\s*[[{]\s*["[{]/.test(text.slice(0, 100)))
  )
}

/** A stand-in reads the same in every encoding, so what is around it has to tell. */
function fitted({ value, spelled }: Filling, place: Place, start: number): string {
  const isInQuery = spelled !== undefined && /[?&][\w%.[\]-]+=$/.test(place.text.slice(Math.max(0, start - 80), start))
  const text = !isInQuery ? value : spelled === value && /[^!-~]|[&#]/.test(value) ? PERCENT.encode(value) : spelled
  if (isJsonText(place)) return JSON_STRING.encode(text)
  const unicode = place.kind === 'header' ? utf8Of(text) : undefined
  return unicode !== undefined && !/[\u0100-\uffff]/.test(unicode) ? unicode : text
}

/** `fillings` are by placeholder or stand-in. */
export function restore(interaction: Interaction, fillings: Map<string, Filling>): Interaction {
  if (fillings.size === 0) return interaction
  const needles = new Needles(fillings)
  return editAnswer(interaction, (place) =>
    scan(place.text, needles).map((hit): Edit => {
      const text = hit.render((filling) => (hit.isPlain ? fitted(filling, place, hit.start) : filling.value))
      return unquoteNumber(place.text, { start: hit.start, end: hit.end, text })
    }),
  )
}
