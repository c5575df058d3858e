// Where the `name=value` parameters of a query or a form lie in a text.
import type { Span } from './edits.ts'

/** What ends a value depends on the text around it. A `query` is alone, and `quoted` is a URL inside other text. */
const VALUE_IN = {
  query: /[^&]*/y,
  url: /[^&#]*/y,
  form: /[^&\r\n]*/y,
  header: /[^&#\s"'<>\\]*/y,
  quoted: /(?:[^&#;,\s"'`<>()\\]|\\\/){0,8000}/y,
}
const NAME_IN = { query: /(?=[^&])([^&=]*)=?/g, header: /(?<=^|[?&#;])([\w.-]{1,100})=/g }

/** The span covers both the name and the value, and neither is decoded. */
type Parameter = Span & { name: string; value: string }

export function parameterValueAt(text: string, start: number, context: keyof typeof VALUE_IN): string {
  VALUE_IN[context].lastIndex = start
  return VALUE_IN[context].exec(text)![0]
}

export function parametersIn(text: string, context: keyof typeof NAME_IN, from = 0): Parameter[] {
  const names = NAME_IN[context]
  const parameters: Parameter[] = []
  names.lastIndex = from
  for (let match; (match = names.exec(text));) {
    const value = parameterValueAt(text, names.lastIndex, context)
    names.lastIndex += value.length
    parameters.push({ name: match[1]!, value, start: match.index, end: names.lastIndex })
  }
  return parameters
}
