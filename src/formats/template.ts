// Variables in a cassette.
import { printable, shorten } from '../support/text.ts'
import { isList, isPlainObject } from '../support/values.ts'
import type { Field } from './tree.ts'

export type Variables = Record<string, string | number | boolean>

/** Fills `<%= name %>` after parsing, so a value cannot break the syntax. Returns undefined if there is no such tag. */
export function fillTemplate(root: Field, variables: Variables): unknown {
  let isTemplate = false

  const fillText = (text: string, field: Field): string =>
    text.replace(/<%([^%]{0,200})%>/g, (_, inside: string) => {
      const name = /^=\s*([\w.-]+)\s*$/.exec(inside)?.[1]
      if (name === undefined)
        throw field.problem('has code between <% and %>. Only <%= name %> is filled in, and no code is run')
      if (!Object.hasOwn(variables, name)) {
        const given = Object.keys(variables).join(', ') || 'nothing'
        throw field.problem(
          `uses the variable '${printable(shorten(name, 40))}', but the variables option has ${given}`,
        )
      }
      isTemplate = true
      return String(variables[name])
    })

  const fill = (field: Field): unknown => {
    const { value } = field
    if (typeof value === 'string') return fillText(value, field)
    if (isList(value)) return field.items().map(fill)
    if (!isPlainObject(value)) return value
    return Object.fromEntries(field.entries().map(([key, item]) => [fillText(key, item), fill(item)]))
  }

  const filled = fill(root)
  return isTemplate ? filled : undefined
}
