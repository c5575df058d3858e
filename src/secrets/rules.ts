// What counts as a secret. docs/secrets.md lists the defaults.
import { aString, listOf, must, shape, type Check } from '../support/checks.ts'
import { ConfigurationError, messageOf } from '../support/errors.ts'
import { escapeRegExp } from '../support/text.ts'
import { isRegExp } from '../support/values.ts'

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

const words = (text: string): string[] => text.trim().split(/\s+/)

const HEADERS = words(`
  authorization proxy-authorization cookie set-cookie private-token ocp-apim-subscription-key x-functions-key
  x-rapidapi-key x-vault-token x-csrf-token x-xsrf-token x-auth-key dd-application-key`)
const HEADER_ENDINGS = words('api-key api-token auth-token access-token security-token session-token')
const FIELDS = words(`
  api_key api_secret api_token access_token refresh_token id_token auth_token session_token oauth_token
  oauth_token_secret client_secret client_assertion code_verifier secret_key secret_access_key private_key
  password passwd passphrase new_password old_password current_password password_confirmation`)
const SIGNED_URL_PARAMS = words(`
  signature sig oauth_signature awsaccesskeyid x-amz-signature x-amz-credential x-amz-security-token
  x-goog-signature x-goog-credential`)

/** Each is anchored by a prefix and has no nested repetition, so matching stays linear. */
const TOKEN_SHAPES: Record<string, string> = {
  aws_access_key: String.raw`(?:AKIA|ASIA)[A-Z0-9]{16}(?![A-Za-z0-9])`,
  github_token: String.raw`gh[pousr]_[A-Za-z0-9]{36,255}|github_pat_\w{40,255}`,
  gitlab_token: String.raw`glpat-[\w-]{20,255}`,
  google_api_key: String.raw`AIza[\w-]{35}(?![\w-])`,
  slack_token: String.raw`xox[abeprs]-\d[A-Za-z0-9-]{10,255}`,
  stripe_key: String.raw`[sr]k_(?:live|test)_[A-Za-z0-9]{16,255}`,
  openai_key: String.raw`sk-(?:proj|svcacct|admin)-[\w-]{20,255}|sk-[A-Za-z0-9]{48}(?![A-Za-z0-9])`,
  anthropic_key: String.raw`sk-ant-[\w-]{20,255}`,
  npm_token: String.raw`npm_[A-Za-z0-9]{36}(?![A-Za-z0-9])`,
  sendgrid_key: String.raw`SG\.[\w-]{22}\.[\w-]{43}`,
}
export const PRIVATE_KEY_BLOCK = 'private_key_block'
export const USER_INFO = 'user_info'

/** `api_key`, `apiKey` and `API-KEY` are one name. */
const simplified = (name: string): string => name.toLowerCase().replace(/[-_]/g, '')

const namePattern = (names: readonly string[]): string =>
  names
    .map((name) =>
      name
        .split(/[-_]|(?<=[a-z])(?=[A-Z])/)
        .map(escapeRegExp)
        .join('[-_]?'),
    )
    .join('|') || '(?!)'

/** Undefined for a name that no rule covers. A name that the user gave counts whatever the length of its value. */
export type Origin = 'default' | 'user' | undefined

/** The names and shapes that mark a secret: the defaults and those of the user. */
export class Rules {
  readonly patterns: RegExp[]
  readonly shapes: RegExp
  /** Each of these finds a name, which is the first group, up to where its value starts. */
  readonly jsonField: RegExp
  readonly xmlField: RegExp
  readonly parameter: RegExp
  readonly #kept: Set<string>
  readonly #keptValues: Set<string>
  readonly #own: Record<'header' | 'query' | 'field', Set<string>>
  readonly #defaults: Record<'query' | 'field', Set<string>>
  readonly #defaultHeader = new RegExp(`^(?:${HEADERS.join('|')})$|(?:^|-)(?:${namePattern(HEADER_ENDINGS)})$`, 'i')

  constructor({ headers = [], queryParams = [], bodyFields = [], patterns = [], keep = [] }: RedactOptions) {
    const setOf = (names: readonly string[]): Set<string> => new Set(names.map(simplified))
    this.#kept = setOf(keep)
    this.#keptValues = new Set(keep)
    this.#own = { header: setOf(headers), query: setOf(queryParams), field: setOf(bodyFields) }
    this.#defaults = { query: setOf([...FIELDS, ...SIGNED_URL_PARAMS]), field: setOf(FIELDS) }
    this.patterns = patterns.map(compile)

    const shapes = Object.entries(TOKEN_SHAPES).filter(([name]) => !this.keeps(name))
    // A token does not start in the middle of a word, unless that word is an escape.
    const start = String.raw`(?:\b|(?<=_|\\[nrt]|%[\dA-Fa-f]{2}))`
    this.shapes = new RegExp(
      `${start}(?:${shapes.map(([name, source]) => `(?<${name}>${source})`).join('|') || '(?!)'})`,
      'g',
    )

    const fields = namePattern([...FIELDS, ...bodyFields])
    this.jsonField = new RegExp(String.raw`"(${fields}|authorization)(\\*)"\s*:\s*`, 'gi')
    this.xmlField = new RegExp(String.raw`<(?:\w{1,20}:)?(${fields})(?:\s[^<>]{0,300})?>`, 'gi')
    const parameters = namePattern([...FIELDS, ...SIGNED_URL_PARAMS, ...queryParams, ...bodyFields])
    this.parameter = new RegExp(String.raw`(?:^|[?&;#[]|\\u0026|%5B)(${parameters})(?:\]|%5D)?=`, 'gi')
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

  originOf(kind: 'header' | 'query' | 'field', name: string): Origin {
    if (this.keeps(name)) return undefined
    if (this.#own[kind].size > 0 && this.#own[kind].has(simplified(name))) return 'user'
    const isDefault = kind === 'header' ? this.#defaultHeader.test(name) : this.#defaults[kind].has(simplified(name))
    return isDefault ? 'default' : undefined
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
const checkRules = shape('redact option', {
  headers: names,
  queryParams: names,
  bodyFields: names,
  patterns: listOf(aPattern),
  keep: names,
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
