// Tokens that are known by their look, wherever they stand. No pattern has nested repetition, so matching stays linear.
import { once } from '../../support/lazy.ts'
import { disjoint, liesWithin, type Span } from '../../http/text/edits.ts'
import { decodeAll, JSON_STRING, PERCENT, sourceSpans, type Escaping } from '../../http/text/escapes.ts'
import { looksGenerated } from './values.ts'

/** These shapes are secrets whatever follows their prefix. */
const SURE_SHAPES: Record<string, string> = {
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

/** These prefixes start a secret if what follows them looks generated. */
const PREFIXES: Record<string, string> = {
  age_key: 'AGE-SECRET-KEY-',
  airtable_token: String.raw`pat[A-Za-z0-9]{14}\.`,
  atlassian_token: 'AT[AC]TT3',
  bedrock_key: 'ABSK|bedrock-api-key-',
  brevo_key: 'x(?:key|smtp)sib-',
  buildkite_token: 'bkua_',
  circleci_token: 'CCIP[AR][TJ]_',
  databricks_token: String.raw`dapi(?=[\da-f]{32})`,
  digitalocean_token: 'do[opr]_v1_',
  docker_token: 'dckr_[po]at_',
  doppler_token: String.raw`dp\.(?:pt|st|ct|sa)\.`,
  facebook_token: 'EAA(?=[A-Za-z0-9]{90})(?![A-Za-z0-9]{0,90}AAAA)',
  figma_token: 'figd_',
  fly_token: 'fo1_|fm[12]_',
  gitlab_token: 'gl(?:dt|rt|ptt|oas|cbt|soat|agent)-',
  google_oauth: String.raw`ya29\.|GOCSPX-`,
  grafana_token: 'glsa_|glc_',
  groq_key: 'gsk_',
  heroku_key: 'HRKU-',
  hubspot_token: String.raw`pat-(?:na|eu)\d-`,
  huggingface_token: 'hf_|api_org_',
  langsmith_key: 'lsv2_(?:pt|sk)_',
  linear_key: 'lin_(?:api|oauth)_',
  mailgun_key: String.raw`key-(?=[\da-z]{32}(?![\w-]))`,
  mapbox_token: String.raw`sk\.(?=eyJ)`,
  netlify_token: 'nf[pcoub]_',
  newrelic_key: 'NRAK-|NRII-',
  notion_token: 'ntn_|secret_(?=[A-Za-z0-9]{43})',
  onepassword_token: 'ops_(?=eyJ)',
  perplexity_key: 'pplx-',
  pinecone_key: 'pcsk_',
  planetscale_token: 'pscale_(?:tkn|pw|oauth)_',
  postman_key: 'PMAK-',
  pulumi_token: 'pul-',
  pypi_token: 'pypi-(?=AgE)',
  replicate_token: 'r8_',
  resend_key: 're_(?=[A-Za-z0-9]{8}_[A-Za-z0-9]{24})',
  rubygems_key: 'rubygems_',
  secret_key: 'sk[-_]',
  sentry_token: 'sntry[su]_',
  shopify_token: 'shp(?:at|ca|pa|ss)_',
  slack_token: String.raw`xapp-\d-|xox[cd]-`,
  sonar_token: 'sq[upa]_',
  square_token: 'sq0(?:atp|csp)-',
  supabase_token: 'sbp_|sb_secret_',
  tailscale_key: 'tskey-',
  terraform_token: String.raw`atlasv1\.`,
  vault_token: String.raw`hv[sbr]\.`,
  vercel_token: 'vc[pciark]_',
  webhook_secret: 'whsec_',
  xai_key: 'xai-',
}

interface TokenShape {
  name: string
  /** The source of a RegExp. If it has a group, the first group is the secret. */
  source: string
  /** A pattern for the token's start, where that is quicker to look for. */
  start?: string
  /** True if the token is a secret even under a name that is kept or harmless. */
  isSure?: boolean
  /** Picks the part of the match that must look generated. */
  generated?: (match: string) => string
}

const TAIL = String.raw`[\w-]{20,600}(?:[.+][\w-]{6,600}){0,4}={0,2}`

/** These tokens are known by more than a prefix. */
const OTHERS: TokenShape[] = [
  {
    name: 'jwt',
    source: String.raw`eyJ[\w-]{8,2000}\.[\w-]{0,2000}\.[\w-]{8,100}\.[\w-]{8,20000}\.[\w-]{8,100}|eyJ[\w-]{8,2000}\.[\w-]{2,20000}\.[\w-]{16,2000}`,
  },
  {
    name: 'bearer',
    source: String.raw`[Bb]earer(?: |%20|\+)([\w.~+/-]{20,4000}={0,2})`,
    generated: (match) => match.slice(7),
  },
  { name: 'telegram_token', source: String.raw`bot(\d{5,12}(?::|%3[Aa])[\w-]{20,50})|\d{8,10}:AA[\w-]{33}(?![\w-])` },
  {
    name: 'slack_webhook',
    source: String.raw`T[A-Z\d]{4,12}\\?/[AB][A-Z\d]{4,12}\\?/(?:\d{10,20}\\?/)?([A-Za-z\d]{20,40})`,
  },
  {
    name: 'webhook',
    source: String.raw`(?:[Ww]ebhooks?\\?/\d{15,20}|IncomingWebhook)\\?/([\w-]{32,100})`,
  },
  {
    name: 'node_provider_key',
    source: String.raw`(?:infura\.io(?:/ws)?/v3|alchemy(?:api\.io|\.com)/v2|quiknode\.pro)/([\w-]{20,64})`,
  },
  {
    name: 'key_in_url',
    source: String.raw`https?:\\?/\\?/([\w-]{32,255})@`,
    generated: (match) => match.replace(/^.*\//, ''),
  },
  { name: 'sql_password', source: String.raw`IDENTIFIED BY '([\w-]{16,200})` },
  { name: 'mailchimp_key', source: String.raw`[\da-f]{32}-us\d{1,2}(?![\w-])` },
]

const SHAPES: TokenShape[] = [
  ...Object.entries(SURE_SHAPES).map(([name, source]) => ({ name, source, isSure: true })),
  ...Object.entries(PREFIXES).map(([name, prefix]) => ({
    name,
    source: `(?:${prefix})${/^(?:whsec|ABSK)/.test(prefix) ? String.raw`[\w+/-]{20,600}={0,2}` : TAIL}`,
    start: prefix,
    generated: (match: string) => match.slice(3),
  })),
  ...OTHERS,
]

export const PRIVATE_KEY_BLOCK = 'private_key_block'
export const USER_INFO = 'user_info'

export interface ShapeSearch {
  /** Finds where any of `shapes` may start. */
  anyShape: RegExp
  shapes: (TokenShape & { pattern: RegExp })[]
}

/** The search is made at its first use, because compiling it takes as long as several requests. */
export const searchFor = (isWanted: (name: string) => boolean): (() => ShapeSearch) =>
  once(() => {
    const shapes = SHAPES.filter(({ name }) => isWanted(name))
    // A token does not start in the middle of a word, unless that word is an escape.
    const boundary = String.raw`(?:\b|(?<=_|\\[nrt]|%[\dA-Fa-f]{2}))`
    const starts = shapes.map(({ start, source }) => start ?? source).join('|') || '(?!)'
    return {
      anyShape: new RegExp(`${boundary}(?:${starts})`, 'g'),
      shapes: shapes.map((shape) => ({ ...shape, pattern: new RegExp(shape.source, 'dy') })),
    }
  })

const SHORTEST_RUN = 16
const REST_OF_RUN = /[\w.~+/%:=\\@-]*/y
/** A token may start this many characters before its long run of letters and digits. */
const LEAD = 100

const IS_IN_RUN = Uint8Array.from({ length: 256 }, (_, code) => Number(/[\w-]/.test(String.fromCharCode(code))))

/** Finds the next long run of letters and digits, which every token has. Checking backwards skips most of a text. */
function nextRun(text: string, from: number): number | undefined {
  for (let start = from; start + SHORTEST_RUN <= text.length;) {
    let at = start + SHORTEST_RUN - 1
    while (at >= start && IS_IN_RUN[text.charCodeAt(at)]) at--
    if (at < start) return start
    start = at + 1
  }
  return undefined
}

/** `escaping` is set if the token only shows once those escapes are undone. */
type FoundShape = Span & { shape: TokenShape; escaping?: Escaping }

function shapeAt(text: string, index: number, { shapes }: ShapeSearch): FoundShape | undefined {
  for (const shape of shapes) {
    shape.pattern.lastIndex = index
    const match = shape.pattern.exec(text)
    if (!match || (shape.generated && !looksGenerated(shape.generated(match[0])))) continue
    const [start, end] = match.indices![1] ?? match.indices![0]!
    return { shape, start, end }
  }
  return undefined
}

function* shapesIn(text: string, search: () => ShapeSearch): Generator<FoundShape, void> {
  let searched = 0
  let taken = 0
  for (let index; (index = nextRun(text, searched)) !== undefined;) {
    REST_OF_RUN.lastIndex = index
    const end = index + REST_OF_RUN.exec(text)![0].length
    const { anyShape } = search()
    const upToRun = text.slice(0, end + 1)
    anyShape.lastIndex = Math.max(index - LEAD, searched - 10, taken)
    for (let match; (match = anyShape.exec(upToRun));) {
      const found = shapeAt(text, match.index, search())
      if (found) yield found
      anyShape.lastIndex = found ? (taken = found.end) : match.index + 1
    }
    searched = end
  }
}

/** The escapings that can hide a token, each with a pattern for its escapes of a token's characters. */
const HIDING: [Escaping, RegExp][] = [
  [PERCENT, /%(?:2[bd-f]|3[\dad]|[4-7][\da-f])/i],
  [JSON_STRING, /\\u00(?:2[bd-f]|3[\dad]|[4-7][\da-f])/i],
]

export function shapesInAnySpelling(text: string, search: () => ShapeSearch): FoundShape[] {
  const found = [...shapesIn(text, search)]
  for (const { 0: escaping, 1: escapeInToken } of HIDING) {
    if (!text.includes(escaping.mark) || !escapeInToken.test(text)) continue
    const known = disjoint(found)
    const hidden = [...shapesIn(decodeAll(text, escaping), search)]
    for (const span of sourceSpans(text, escaping, hidden))
      if (!liesWithin(span, known)) found.push({ ...span, escaping })
  }
  return found
}
