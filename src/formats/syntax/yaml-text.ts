// Which text YAML can hold as it is. The writer and the quick reader go by the same rules.
import { isFoundIn, type Text } from './long-text.ts'

// oxlint-disable-next-line no-control-regex
const UNPRINTABLE = /[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/

/** Whether the text has a character that YAML forbids, or that some parsers take for a line break. */
export const needsEscape = (text: string): boolean => UNPRINTABLE.test(text) || !text.isWellFormed()

const PLAIN = /^(?:[a-z/]|<%)[\w !"$%&'()*+,./:;<=>?@[\\\]^{|}~-]*$/i
export const NOT_PLAIN = /: |[: ]$|^(?:y|n|yes|no|on|off|true|false|null)$/i
const LONGEST_PLAIN = 2000

/** Whether every YAML reader reads `text` as this same string when it has no quotes. */
export const isPlainText = (text: string): boolean =>
  text.length <= LONGEST_PLAIN && PLAIN.test(text) && !NOT_PLAIN.test(text)

export const isPlainInList = (text: string): boolean => isPlainText(text) && !/[,:?[\]{}]/.test(text)

/** Ruby runs ERB before it parses the file, so a quote in a tag must not be doubled. */
export const hasQuoteInErb = (text: string): boolean => /<%[^%'"]{0,200}'[^%"]{0,200}%>/.test(text)

const unfitsBlock = (text: string): boolean => needsEscape(text) || /[ \t]\n/.test(text)
const unfitsSingleQuotes = (text: string): boolean => needsEscape(text) || hasQuoteInErb(text)

/**
 * Returns the quote, or the header of a block, for text that is not plain. Text of several lines goes in a block,
 * unless it has white space that an editor would trim unnoticed.
 */
export function styleOf(text: Text): '"' | "'" | '|' | '|-' | '|+' {
  if (!text.includes('\n')) return isFoundIn(text, unfitsSingleQuotes) ? '"' : "'"
  const ends = typeof text === 'string' ? text : `${text.subarray(0, 4).toString()}${text.subarray(-2).toString()}`
  if (/^\s/.test(ends) || /[ \t]/.test(ends.at(-1)!) || isFoundIn(text, unfitsBlock)) return '"'
  return ends.endsWith('\n\n') ? '|+' : ends.endsWith('\n') ? '|' : '|-'
}
