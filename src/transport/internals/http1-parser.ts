// Parses HTTP/1 with the private parser under node:http. Node's client and server are not used for this, because
// mocks patch them and tracers count what passes through them.
import { HttpHeaders } from '../../http/headers.ts'
import { once } from '../../support/lazy.ts'
import { required } from './checks.ts'

export interface ParsedHead {
  /** Only a request has a method and a target. */
  method: string
  target: string
  /** Only a response has a status. */
  status: number
  statusText: string
  httpVersion: string
  headers: HttpHeaders
  isUpgrade: boolean
  keepsAlive: boolean
}

export type Parsed =
  | { kind: 'head'; head: ParsedHead }
  | { kind: 'data'; chunk: Buffer }
  | { kind: 'end'; trailers: HttpHeaders | undefined }
  /** `rest` is the start of another protocol. */
  | { kind: 'switch'; rest: Buffer }
  | { kind: 'error'; error: Error }

/** What follows a head, as the numbers that Node's parser takes. */
export const AFTER_HEAD = { body: 0, noBody: 1, otherProtocol: 2 } as const
export type AfterHead = (typeof AFTER_HEAD)[keyof typeof AFTER_HEAD]

interface NativeParser {
  [callback: number]: unknown
  initialize(type: number, resource: object, maxHeaderSize: number, leniency: number): void
  execute(bytes: Buffer): number | Error
  finish(): Error | undefined
  close(): void
}

/** Throws if the parser, or a part of it, is missing. */
export const nodeParser = once(() => {
  const common = require('_http_common') as { HTTPParser?: new () => NativeParser; methods?: string[] }
  const HTTPParser = required('HTTPParser', common.HTTPParser)
  const constant = (name: string): number => required(name, Reflect.get(HTTPParser, name) as number | undefined)
  return {
    HTTPParser,
    methods: required('methods', common.methods),
    types: { request: constant('REQUEST'), response: constant('RESPONSE') },
    lenient: constant('kLenientAll'),
    callbacks: ['kOnHeaders', 'kOnHeadersComplete', 'kOnBody', 'kOnMessageComplete'].map(constant),
  }
})

/** This is generous, because only the limits of the real client and the real server should apply. */
const MAX_HEADER_BYTES = 2 ** 24

export const isKnownMethod = (method: string): boolean => nodeParser().methods.includes(method)

/** Reads one direction of one connection. It must be closed, as the native part is never collected. */
export class Http1Parser {
  #native: NativeParser | undefined
  #found: Parsed[] = []
  #hasSwitched = false
  readonly #initialize: () => void

  constructor(
    type: 'request' | 'response',
    isLenient: boolean,
    afterHead: (head: ParsedHead) => AfterHead = () => AFTER_HEAD.body,
  ) {
    const { HTTPParser, methods, types, lenient, callbacks } = nodeParser()
    const [onHeaders, onHeadersComplete, onBody, onMessageComplete] = callbacks as [number, number, number, number]
    const native = (this.#native = new HTTPParser())
    // A long head comes in parts, and so do trailers.
    let fields: string[] = []
    let longTarget = ''
    this.#initialize = () => {
      native.initialize(types[type], {}, MAX_HEADER_BYTES, isLenient ? lenient : 0)
      fields = []
      longTarget = ''
    }
    this.#initialize()

    native[onHeaders] = (part: string[], target: string): void => {
      fields = fields.concat(part)
      longTarget += target
    }
    native[onHeadersComplete] = (
      major: number,
      minor: number,
      raw: string[] | undefined,
      method: number,
      target: string | undefined,
      status: number,
      statusText: string,
      isUpgrade: boolean,
      keepsAlive: boolean,
    ): AfterHead => {
      const head = {
        method: methods[method] ?? '',
        target: target ?? longTarget,
        status,
        statusText,
        httpVersion: `${major}.${minor}`,
        headers: HttpHeaders.fromRaw(raw ?? fields),
        isUpgrade,
        keepsAlive,
      }
      fields = []
      this.#found.push({ kind: 'head', head })
      const next = afterHead(head)
      this.#hasSwitched = next === AFTER_HEAD.otherProtocol
      return next
    }
    native[onBody] = (chunk: Buffer): void => void this.#found.push({ kind: 'data', chunk })
    native[onMessageComplete] = (): void => {
      const trailers = fields.length > 0 ? HttpHeaders.fromRaw(fields) : undefined
      if (!this.#hasSwitched) this.#found.push({ kind: 'end', trailers })
      fields = []
      longTarget = ''
    }
  }

  /** Returns everything that these bytes complete. After an error or a switch, nothing more is read. */
  read(bytes: Buffer): Parsed[] {
    // The parser stops after a request for an upgrade, which the server need not grant.
    for (let rest = bytes; this.#native && rest.length > 0;) {
      const result = this.#native.execute(rest)
      if (typeof result !== 'number') this.#stopWith({ kind: 'error', error: withReason(result) })
      else if (this.#hasSwitched) this.#stopWith({ kind: 'switch', rest: rest.subarray(result) })
      else if (result === 0) this.#stopWith({ kind: 'error', error: new Error('Parse Error') })
      else rest = rest.subarray(result)
    }
    return this.#found.splice(0)
  }

  /** Tells the parser that the connection has ended, which completes a body that has no length. */
  finish(): Parsed[] {
    this.#native?.finish()
    return this.#found.splice(0)
  }

  /** Resets the parser, which is less work than making a new parser. Returns false if it is closed. */
  restart(): boolean {
    if (this.#native) this.#initialize()
    return this.#native !== undefined
  }

  #stopWith(last: Parsed): void {
    this.#found.push(last)
    this.close()
  }

  close(): void {
    this.#native?.close()
    this.#native = undefined
  }
}

/** Words a parse error as node:http does. */
function withReason(error: Error & { reason?: unknown }): Error {
  if (typeof error.reason === 'string') error.message = `Parse Error: ${error.reason}`
  return error
}
