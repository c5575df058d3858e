// How the native fetch and WebSocket of Bun and Deno differ, as data.
import type { HttpHeaders } from '../../http/headers.ts'
import { codeOf } from '../../support/errors.ts'

export type ContentCoding = 'gzip' | 'deflate' | 'br' | 'zstd'

export interface NativeRuntime {
  /** Returns the codings that the runtime's fetch decodes for this request. */
  decodes(request: HttpHeaders, init: object): ContentCoding[]
  /** The options that make fetch hand over a body as it was sent, if the runtime has any. */
  undecoded: object | undefined
  /** False on Bun, which substitutes its own module for undici, and publishes its native fetch on undici's channels. */
  runsUndici: boolean
  /** Whether fetch takes `localhost:3000/path` for an HTTP URL. */
  impliesHttp: boolean
  statusTextEncoding: BufferEncoding
  hasMutableHeaders: boolean
  mostRedirects: number
  /** Converts an error of the native fetch to an error with the code that Node would give. */
  networkError(native: Error): Error
  /** Converts an error of Node's kind to the native fetch's. `error` is undefined if the server hung up. */
  fetchError(error: Error | undefined, url: string, isInBody: boolean): Error
  ownError(kind: 'unexpectedRedirect' | 'tooManyRedirects' | 'undecodable', url: string): Error
  binaryType: string
  hasPingAndTerminate: boolean
  /** The codes below 3000 that a client may close with. */
  reservedCloseCode: RegExp
  socketHeaders(): Record<string, string>
  /** The close code of a WebSocket that failed or was dropped, and whether a drop is an error too. */
  failedSocket: { code: number; isDropAnError: boolean }
}

const BUN_HINT = 'For more information, pass `verbose: true` in the second argument to fetch()'

const bunError = (message: string, code: string, url: string, more?: object): Error =>
  Object.assign(new TypeError(message), { code, path: url, errno: 0 }, more)

const syscallOf = ({ syscall }: NodeJS.ErrnoException): object => (syscall === undefined ? {} : { syscall })

const BUN: NativeRuntime = {
  decodes: (_request, init) => (Reflect.get(init, 'decompress') === false ? [] : ['gzip', 'deflate', 'br', 'zstd']),
  undecoded: { decompress: false },
  runsUndici: false,
  impliesHttp: true,
  statusTextEncoding: 'utf8',
  hasMutableHeaders: true,
  mostRedirects: 126,
  networkError: (native) => Object.assign(new Error(native.message), { code: codeOf(native) }, syscallOf(native)),
  fetchError(error, url) {
    if (!error)
      return bunError(`ECONNRESET: The socket connection was closed unexpectedly. ${BUN_HINT}`, 'ECONNRESET', url)
    const code = codeOf(error)
    if (!code) return new TypeError('fetch failed', { cause: error })
    return bunError(error.message, code, url, { ...syscallOf(error), ...(/CERT/.test(code) && { cause: error }) })
  },
  ownError(kind, url) {
    const code = {
      unexpectedRedirect: 'UnexpectedRedirect',
      tooManyRedirects: 'TooManyRedirects',
      undecodable: 'ZlibError',
    }[kind]
    const text =
      kind === 'tooManyRedirects' ? `${code}: The response redirected too many times` : `${code} fetching "${url}"`
    return bunError(`${text}. ${BUN_HINT}`, code, url)
  },
  binaryType: 'nodebuffer',
  hasPingAndTerminate: true,
  reservedCloseCode: /^10(?:0[0-37-9]|1[0-4])$/,
  socketHeaders: () => ({}),
  failedSocket: { code: 1006, isDropAnError: false },
}

/** Deno's errors have no code, so the code is worked out from their text. */
const DENO_CODES: [RegExp, string][] = [
  [/refused/i, 'ECONNREFUSED'],
  [/dns error/i, 'ENOTFOUND'],
  [/timed out/i, 'ETIMEDOUT'],
  [/unreachable/i, 'ENETUNREACH'],
  [/no route to host/i, 'EHOSTUNREACH'],
  [/broken pipe/i, 'EPIPE'],
  [/reset|connection closed|error reading a body/i, 'ECONNRESET'],
]

const DENO: NativeRuntime = {
  decodes: (request) => (request.has('range') || request.get('accept-encoding') === 'identity' ? [] : ['gzip', 'br']),
  undecoded: undefined,
  runsUndici: true,
  impliesHttp: false,
  statusTextEncoding: 'latin1',
  hasMutableHeaders: false,
  mostRedirects: 20,
  networkError(native) {
    const { message } = native.cause instanceof Error ? native.cause : native
    // URLs are removed first, because a URL may contain any of the words.
    const reason = message.replace(/\w+:\/\/\S+/g, '')
    return Object.assign(new Error(message), { code: DENO_CODES.find(([pattern]) => pattern.test(reason))?.[1] })
  },
  fetchError: (error, _url, isInBody) =>
    isInBody
      ? new TypeError(error && !codeOf(error) ? error.message : 'error reading a body from connection')
      : new TypeError('fetch failed', { cause: error ?? new Error('connection closed before message completed') }),
  ownError: (kind) =>
    new TypeError(
      {
        unexpectedRedirect: "Fetch failed: Encountered redirect while redirect mode is set to 'error'",
        tooManyRedirects: 'Fetch failed: Maximum number of redirects (20) reached',
        undecodable: 'corrupt compressed stream',
      }[kind],
    ),
  binaryType: 'blob',
  hasPingAndTerminate: false,
  reservedCloseCode: /^1000$/,
  socketHeaders: () => ({ 'user-agent': `Deno/${process.versions['deno']}` }),
  failedSocket: { code: 0, isDropAnError: true },
}

/** The runtime that the process is on, or undefined on Node. */
export const nativeRuntime: NativeRuntime | undefined =
  'Bun' in globalThis && process.versions['bun']
    ? BUN
    : 'Deno' in globalThis && process.versions['deno']
      ? DENO
      : undefined

export type Method = (this: object, ...args: unknown[]) => unknown
export type Methods = Record<string, Method>

/** A global that Node's types do not have. */
export const globalNamed = (name: string): Methods | undefined => Reflect.get(globalThis, name) as Methods | undefined
