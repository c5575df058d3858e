// Puts values back into a stored response: registered secrets, and echoes of what the replaying request sent.
import { isFormType } from '../http/body.ts'
import { utf8Of } from '../http/bytes.ts'
import { mediaType } from '../http/headers.ts'
import type { HttpRequest, Interaction } from '../http/messages.ts'
import type { Edit } from './edits.ts'
import { isPercentEncoded, JSON_STRING, PERCENT } from './search/escapes.ts'
import { unquoteNumber } from './json-numbers.ts'
import { TextSearch } from './search/text-search.ts'
import { editAnswer, editRequest, type Editor, type Place } from './places.ts'
import { scan } from './search/scan.ts'
import { withEscapedStandIns } from './stand-ins.ts'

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
  const isFormValue = place.side === 'request' && place.headers !== undefined && isFormType(mediaType(place.headers))
  if (isFormValue || (place.kind === 'uri' && place.text.slice(0, start).includes('?'))) return PERCENT.encode(value)
  const isInQuery = spelled !== undefined && /[?&][\w%.[\]-]+=$/.test(place.text.slice(Math.max(0, start - 80), start))
  const text = !isInQuery ? value : spelled === value && /[^!-~]|[&#]/.test(value) ? PERCENT.encode(value) : spelled
  if (isJsonText(place)) return JSON_STRING.encode(text)
  const unicode = place.kind === 'header' ? utf8Of(text) : undefined
  return unicode !== undefined && !/[\u0100-\uffff]/.test(unicode) ? unicode : text
}

/** Clients differ in what they escape, and an echo has it their way. */
function asClientsEscape(fillings: Map<string, Filling>): Map<string, Filling> {
  const all = new Map(fillings)
  for (const [standIn, { value, spelled = value }] of fillings) {
    const escaped = withEscapedStandIns(standIn)
    if (escaped !== standIn && isPercentEncoded(spelled, value)) all.set(escaped, { value: spelled })
  }
  return all
}

function filler(fillings: Map<string, Filling>): Editor {
  const search = new TextSearch(asClientsEscape(fillings))
  return (place) =>
    scan(place.text, search).map((hit): Edit => {
      const text = hit.render((filling) => (hit.isPlain ? fitted(filling, place, hit.start) : filling.value))
      const isUrlPassword = place.text.startsWith(':$', hit.start - 2) && place.text[hit.end] === '@'
      if (isUrlPassword && hit.isPlain)
        return {
          start: hit.start - 1,
          end: hit.end,
          text: hit.render(({ value, spelled }) => spelled ?? PERCENT.encode(value)),
        }
      return unquoteNumber(place.text, { start: hit.start, end: hit.end, text })
    })
}

/** Puts values back into stored answers. A client sends the same ones again and again, so the search for them is kept. */
export class Restorer {
  #fillings = new Map<string, Filling>()
  #editor: Editor | undefined

  /** `fillings` are by placeholder or stand-in. */
  restore(interaction: Interaction, fillings: Map<string, Filling>): Interaction {
    if (fillings.size === 0) return interaction
    let isSame = fillings.size === this.#fillings.size
    fillings.forEach(({ value, spelled }, standIn) => {
      const known = this.#fillings.get(standIn)
      isSame &&= known?.value === value && known.spelled === spelled
    })
    if (!isSame) this.#editor = filler((this.#fillings = new Map(fillings)))
    return editAnswer(interaction, this.#editor!)
  }
}

/** For sending a stored request again. */
export const restoreRequest = (request: HttpRequest, fillings: Map<string, Filling>): HttpRequest =>
  fillings.size === 0 ? request : editRequest(request, filler(fillings))
