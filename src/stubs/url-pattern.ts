// The ways in which a stub or an assertion names URLs.
import { URL as NodeUrl } from 'node:url'
import { fromByteString, percentDecode, toByteString } from '../http/bytes.ts'
import { authorityOf, formatQuery, formatUrl, normalUrl, portOf, type NormalUrl, type QueryPair } from '../http/url.ts'
import { urlDifferences, type Difference } from '../matching/differences.ts'
import { predicateResult, wrongValue } from '../support/checks.ts'
import { ConfigurationError } from '../support/errors.ts'
import { escapeRegExp } from '../support/text.ts'
import { isRegExp, propertyOf } from '../support/values.ts'

/** A URL in any spelling, a URI template such as `example.com/users/{id}`, a RegExp, or a predicate. */
export type UrlPatternInput = string | URL | RegExp | ((url: URL) => boolean)

export interface UrlPattern {
  /** The pattern as messages show it. */
  readonly text: string
  /** The user info of the pattern's URL, as `user:password`. */
  readonly login?: string | undefined
  /** The query that the pattern names. `with({ query })` adds to it. */
  readonly query?: QueryPair[]
  /** `ignoresQuery` is true when `with({ query })` checks the query instead. */
  differences(uri: string, ignoresQuery: boolean): Difference[]
}

const unescaped = (text: string): string => fromByteString(percentDecode(toByteString(text)))

/** The ways to write a URL up to its query: with or without the default port, root slash, escapes and `http://`. */
function spellings(url: NormalUrl): string[] {
  const hosts = [authorityOf(url), `${url.host}:${portOf(url)}`]
  const paths = url.path === '/' ? ['/', ''] : [url.path, unescaped(url.path)]
  const schemes = url.scheme === 'http' ? ['http://', ''] : [`${url.scheme}://`]
  return [...new Set(schemes.flatMap((scheme) => hosts.flatMap((host) => paths.map((path) => scheme + host + path))))]
}

/** A pattern that a URL fits or does not fit, with no finer difference to show. */
const fromTest = (text: string, fits: (uri: string, ignoresQuery: boolean) => boolean): UrlPattern => ({
  text,
  differences: (uri, ignoresQuery) => (fits(uri, ignoresQuery) ? [] : [{ field: 'URL', live: uri, stored: text }]),
})

const fromRegExp = (pattern: RegExp): UrlPattern =>
  fromTest(String(pattern), (uri, ignoresQuery) => {
    const url = normalUrl(uri)
    const sent = /\?[^#]*/.exec(uri)?.[0] ?? ''
    const queries =
      url.query.length === 0
        ? ['']
        : [sent, unescaped(sent), `?${formatQuery(url.query)}`, ...(ignoresQuery ? [''] : [])]
    return spellings(url).some((start) => queries.some((query) => (start + query).search(pattern) !== -1))
  })

const EXPRESSION = /\{([+#./;?&]?)(\w[\w.%]*(?::\d+|\*)?(?:,\w[\w.%]*(?::\d+|\*)?)*)\}/g

function sourceOfExpression(operator: string, variables: string[]): string {
  const most = variables.some((name) => name.endsWith('*')) ? '*' : `{0,${variables.length}}`
  if (operator === '+') return '.*'
  if (operator === '/') return `(?:/[^/]*)${most}`
  if (operator === '.') return String.raw`(?:\.[^/.]*)${most}`
  return operator === ';' ? `(?:;[^/;]*)${most}` : operator === '#' ? '' : '[^/]+'
}

function templateRegExp(template: string, flags = ''): RegExp {
  const pieces = template.split(EXPRESSION)
  let source = ''
  for (let index = 0; index < pieces.length; index += 3) {
    source += escapeRegExp(pieces[index]!)
    if (index + 2 < pieces.length) source += sourceOfExpression(pieces[index + 1]!, pieces[index + 2]!.split(','))
  }
  return new RegExp(`^${source}$`, flags)
}

/** A URI template (RFC 6570). The keys in `{?a,b}` are optional, and `{?rest*}` or a final `{+rest}` takes any key. */
function fromTemplate(template: string): UrlPattern {
  const optional: string[] = []
  const rest = template.replace(EXPRESSION, (expression, operator: string, names: string) =>
    operator === '?' || operator === '&' ? (optional.push(...names.split(',')), '') : expression,
  )
  const [base = '', query = ''] = rest.split(/\?(.*)/s)
  const start = templateRegExp(base.replace(/^[^/]*\/\/[^/]*/, (origin) => origin.toLowerCase()))
  const required = normalUrl(`?${query}`).query.map(([key, value]) => ({
    key,
    value: templateRegExp(value.replace(/\{(?=\w)/g, '{+'), 's'),
  }))
  const takesAny = optional.some((name) => name.endsWith('*')) || /\{\+[^{}]*\}$/.test(template)
  const isNamed = (key: string): boolean => optional.includes(key) || required.some((pair) => pair.key === key)
  return fromTest(template, (uri, ignoresQuery) => {
    const url = normalUrl(uri)
    const hasRequired = required.every((pair) =>
      url.query.some(([key, value]) => key === pair.key && pair.value.test(value)),
    )
    const queryFits = hasRequired && (ignoresQuery || takesAny || url.query.every(([key]) => isNamed(key)))
    return queryFits && spellings(url).some((spelling) => start.test(spelling))
  })
}

function fromText(given: string): UrlPattern {
  if (given.startsWith('/')) {
    throw new ConfigurationError(
      "The URL of a stub or assertion needs a host, as in 'api.example.com/users'. For any host, use a RegExp.",
    )
  }
  const full = /^(?:[a-z][a-z\d+.-]*|\{\w+\}):\/\//i.test(given) ? given : `http://${given}`
  const userInfo = /^[^/]*\/\/([^/?#]*)@/.exec(full)?.[1]
  const login = userInfo === undefined ? undefined : unescaped(userInfo.includes(':') ? userInfo : `${userInfo}:`)
  if (full.search(EXPRESSION) !== -1) return { ...fromTemplate(full.replace(/(?<=^[^/]*\/\/)[^/?#]*@/, '')), login }

  const url = normalUrl(full)
  return {
    text: formatUrl(url),
    login,
    query: url.query,
    differences: (uri, ignoresQuery) =>
      urlDifferences({ ...normalUrl(uri), ...(ignoresQuery && { query: url.query }) }, url),
  }
}

export function urlPattern(input: UrlPatternInput): UrlPattern {
  if (isRegExp(input)) return fromRegExp(input)
  if (typeof input === 'function') {
    const fits = (uri: string): boolean => NodeUrl.canParse(uri) && predicateResult(input(new NodeUrl(uri)))
    return fromTest(`(${input.name || 'a function'})`, fits)
  }
  const text = typeof input === 'object' ? propertyOf(input, 'href') : input
  if (typeof text !== 'string' || text.trim() === '')
    throw wrongValue('The URL', 'a string, a URL, a RegExp or a function', input)
  return fromText(text.trim())
}
