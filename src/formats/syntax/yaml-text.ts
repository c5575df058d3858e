// Which text YAML can hold as it is. The writer and the quick reader go by the same rules.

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
