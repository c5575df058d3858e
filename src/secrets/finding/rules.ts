// The rules in force: the default names and shapes, with the user's additions and exceptions.
import { toByteString } from '../../http/bytes.ts'
import { aString, listOf, must, objectOf, type Check } from '../../support/checks.ts'
import { ConfigurationError, messageOf } from '../../support/errors.ts'
import { escapeRegExp } from '../../support/text.ts'
import { isRegExp } from '../../support/values.ts'
import { meaningOf, simplified, STEMS, type Meaning, type NameKind } from './names.ts'
import { searchFor } from './shapes.ts'

export interface RedactOptions {
  /** More header names, in requests and responses. */
  headers?: readonly string[]
  queryParams?: readonly string[]
  /** More names of JSON, form, multipart and XML fields. */
  bodyFields?: readonly string[]
  /** What these match is a secret, or else what their first group matches. A string is the source of a RegExp. */
  patterns?: readonly (RegExp | string)[]
  /** Names, token shapes and exact values that are left as they are. */
  keep?: readonly string[]
}

/** A name may be copied with the space or punctuation around it: `' key '`, `'?key='`, `'X-Key:'`. */
const tidied = (name: string): string => name.replace(/^[\s?&]+|[\s=:]+$/g, '')

/** Or several may be given as one. */
const namesIn = (given: readonly string[]): string[] =>
  given.flatMap((names) => names.split(',').map(tidied)).filter(Boolean)

const namePattern = (name: string): string =>
  name
    .split(/[-_]|(?<=[a-z])(?=[A-Z])/)
    .map((part) => escapeRegExp(toByteString(part)))
    .join('[-_]?')

/** A name that the user gave counts whatever its value. One that is kept also keeps a value that looks like a token. */
export type Origin = Meaning | 'user' | 'kept'

const MOST_NAMES_CACHED = 5000

/** The names and shapes that mark a secret: the defaults and those of the user. */
export class Rules {
  readonly patterns: RegExp[]
  readonly shapes = searchFor((name) => !this.keeps(name))
  /** Finds a part of each name that may matter. */
  readonly stems: RegExp
  readonly #kept: Set<string>
  readonly #keptValues: Set<string>
  readonly #own: Record<NameKind, Set<string>>
  readonly #origins = {
    header: new Map<string, Origin>(),
    query: new Map<string, Origin>(),
    field: new Map<string, Origin>(),
  }

  constructor({ headers = [], queryParams = [], bodyFields = [], patterns = [], keep = [] }: RedactOptions) {
    const setOf = (names: readonly string[]): Set<string> =>
      new Set(namesIn(names).map((name) => simplified(toByteString(name))))
    this.#kept = setOf(keep)
    this.#keptValues = new Set(keep)
    this.#own = { header: setOf(headers), query: setOf(queryParams), field: setOf(bodyFields) }
    this.patterns = patterns.map(compile)
    const own = namesIn([...queryParams, ...bodyFields, ...keep.filter((name) => /^[\w -]+$/.test(name))])
    this.stems = new RegExp([...own.sort((a, b) => b.length - a.length).map(namePattern), STEMS].join('|'), 'gi')
  }

  keeps(name: string): boolean {
    return this.#kept.size > 0 && this.#kept.has(simplified(name))
  }

  keepsValue(value: string): boolean {
    return this.#keptValues.has(value)
  }

  /** For a secret that was found under other settings. */
  stillHides({ name, value }: { name: string; value: string }): boolean {
    return !this.keeps(name.replace(/^cookie_/, '')) && !this.keepsValue(value)
  }

  originOf(kind: NameKind, name: string): Origin {
    const known = this.#origins[kind]
    if (known.has(name)) return known.get(name)
    if (known.size >= MOST_NAMES_CACHED) known.clear()
    const origin = this.keeps(name) ? 'kept' : this.#own[kind].has(simplified(name)) ? 'user' : meaningOf(kind, name)
    // A copy, as a slice would keep the whole body in memory.
    known.set(Buffer.from(name).toString(), origin)
    return origin
  }
}

/** `/source/i` is a literal. `/source/` could be a path. */
function fromSource(text: string): { source: string; flags: string } {
  const [, source = text, flags = ''] = /^\/(.+)\/([gimsu]{1,3})$/s.exec(text) ?? []
  return { source, flags }
}

function compile(pattern: RegExp | string): RegExp {
  const { source, flags } = typeof pattern === 'string' ? fromSource(pattern) : pattern
  try {
    return new RegExp(source, `${flags.replace(/[dgy]/g, '')}dg`)
  } catch (error) {
    // The message would quote the pattern, which may be the secret itself.
    throw new ConfigurationError(
      `A pattern to redact is not a valid regular expression:${messageOf(error).split(':').at(-1)}.`,
    )
  }
}

const aPattern: Check = (value, name) => {
  must('a RegExp or its source', (item) => isRegExp(item) || (typeof item === 'string' && item !== ''))(value, name)
  compile(value as RegExp | string)
}

const names = listOf(aString)
const checkRules = objectOf('redact option', {
  headers: names,
  queryParams: names,
  bodyFields: names,
  patterns: listOf(aPattern),
  keep: listOf(aString),
})

export const checkRedact: Check = (value, name) => (typeof value === 'boolean' ? undefined : checkRules(value, name))

export function mergeRules(base: RedactOptions, added: RedactOptions): RedactOptions {
  const joined = <T>(key: (options: RedactOptions) => readonly T[] | undefined): T[] => [
    ...new Set([...(key(base) ?? []), ...(key(added) ?? [])]),
  ]
  return {
    headers: joined(({ headers }) => headers),
    queryParams: joined(({ queryParams }) => queryParams),
    bodyFields: joined(({ bodyFields }) => bodyFields),
    patterns: joined(({ patterns }) => patterns),
    keep: joined(({ keep }) => keep),
  }
}
