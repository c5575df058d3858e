import { jsonTokens } from '../http/json.ts'
import { messageOf } from '../support/errors.ts'
import { MAX_NESTING } from '../support/limits.ts'
import { isList, isPlainObject } from '../support/values.ts'
import { FormatProblem } from './tree.ts'
import { lineAt } from './yaml-read.ts'

const LITERAL = /^(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)$/

/** V8 gives no position for an unexpected token. */
function unexpectedToken(text: string): number {
  let previous = ''
  for (const { kind, start, end } of jsonTokens(text)) {
    const token = kind === 'string' ? '"' : text.slice(start, end)
    const valueIsDue = previous === ',' || previous === ':'
    if (kind === 'literal' ? !LITERAL.test(token) : valueIsDue && ',:]}'.includes(token)) return start
    previous = token
  }
  return text.length
}

function isDeeperThan(value: unknown, levels: number): boolean {
  if (!isList(value) && !isPlainObject(value)) return false
  return levels === 0 || Object.values(value).some((item) => isDeeperThan(item, levels - 1))
}

export function parseJsonFile(text: string): unknown {
  let tree: unknown
  try {
    tree = JSON.parse(text)
  } catch (error) {
    // The rest of V8's message quotes the file, secrets and all.
    const [, reason, position] = /^([^"]*?)(?: in JSON| after JSON)? at position (\d+)/.exec(messageOf(error)) ?? []
    const offset = position === undefined ? unexpectedToken(text) : Number(position)
    const end = text.trimEnd().length
    const cause =
      offset >= end
        ? 'it is cut off: the JSON stops before its end.'
        : `it is not valid JSON (${reason ?? 'Unexpected token'}).`
    throw new FormatProblem(cause, { line: lineAt(text, Math.min(offset, end)) })
  }
  if (isDeeperThan(tree, MAX_NESTING)) throw new FormatProblem(`it is nested deeper than ${MAX_NESTING} levels.`)
  return tree
}
