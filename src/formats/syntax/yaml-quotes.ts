// libyaml and Go's YAML read and write the later lines of quoted text at any indentation. js-yaml needs them indented.

/** Matches a line up to the start of a quoted value or a block. The first group is what stands before the key. */
const OPENING =
  /( *(?:- +)*)(?:(?:"[^"\n]*"|'[^'\n]*'|[^\s'"#][^\n]{0,1000}?): +)?(?:[!&]\S* +){0,2}(['"]|[|>][+\d-]{0,2} *\r?\n)/y

function closingQuote(text: string, quote: string, from: number): number {
  const next = quote === '"' ? /\\[^]|"/g : /''|'/g
  next.lastIndex = from
  for (let found; (found = next.exec(text));) if (found[0] === quote) return found.index
  return text.length
}

function endOfBlock(text: string, from: number, indent: number): number {
  const outside = new RegExp(`^ {0,${indent}}\\S`, 'gm')
  outside.lastIndex = from
  return outside.exec(text)?.index ?? text.length
}

/** Indents the later lines of quoted text. That changes no value and no line number. */
export function withQuotedLinesIndented(text: string): string {
  let [result, copied] = ['', 0]
  for (let line = 0; line < text.length;) {
    OPENING.lastIndex = line
    const [opening, lead = '', mark] = OPENING.exec(text) ?? ['']
    let end = line + opening.length
    if (mark === '"' || mark === "'") {
      end = closingQuote(text, mark, end) + 1
      result += text.slice(copied, line) + text.slice(line, end).replaceAll('\n', `\n${' '.repeat(lead.length + 2)}`)
      copied = end
    } else if (mark) {
      const isItem = /^[ -]*[!&|>]/.test(opening)
      line = endOfBlock(text, end, isItem ? Math.max(0, lead.lastIndexOf('-')) : lead.length)
      continue
    }
    line = text.indexOf('\n', end) + 1 || text.length
  }
  // In a flow map, the quote may have opened anywhere.
  return (result + text.slice(copied)).replace(/^'(?=[,}\]]|\r?$)/gm, `${' '.repeat(40)}'`)
}
