/** The base of every error that this package raises. `code` is stable; the wording of `message` is not. */
export abstract class CassetteError extends Error {
  abstract readonly code: string
}

/** An option, setting or argument is unknown or has a value that cannot be used. */
export class ConfigurationError extends CassetteError {
  override readonly name = 'ConfigurationError'
  readonly code = 'ERR_CASSETTE_CONFIGURATION'
}

/** No stub or stored interaction answers a request, and it may not go to the network. */
export class UnhandledRequestError extends CassetteError {
  override readonly name = 'UnhandledRequestError'
  readonly code = 'ERR_CASSETTE_UNHANDLED_REQUEST'
  /** The request, without its secrets. */
  readonly request: { method: string; uri: string }

  constructor(message: string, request: { method: string; uri: string }) {
    super(message)
    this.request = { method: request.method, uri: request.uri }
  }
}

/** A cassette with `allowUnusedInteractions: false` was ejected before all of it was played. */
export class UnusedInteractionsError extends CassetteError {
  override readonly name = 'UnusedInteractionsError'
  readonly code = 'ERR_CASSETTE_UNUSED_INTERACTIONS'
}

/** `assertRequested` or `assertNotRequested` failed. */
export class RequestAssertionError extends CassetteError {
  override readonly name = 'RequestAssertionError'
  readonly code = 'ERR_CASSETTE_ASSERTION'
}

/** A cassette file cannot be opened or understood. */
export class CassetteReadError extends CassetteError {
  override readonly name = 'CassetteReadError'
  readonly code = 'ERR_CASSETTE_READ'
  readonly path: string
  readonly line: number | undefined

  constructor(path: string, reason: string, details: { line?: number | undefined; cause?: unknown } = {}) {
    const place = details.line === undefined ? path : `${path}, line ${details.line}`
    super(`Cannot read cassette ${place}: ${reason}`, details.cause === undefined ? {} : { cause: details.cause })
    this.path = path
    this.line = details.line
  }
}

/** A cassette file cannot be written. The file that was there is unchanged. */
export class CassetteWriteError extends CassetteError {
  override readonly name = 'CassetteWriteError'
  readonly code = 'ERR_CASSETTE_WRITE'
  readonly path: string

  constructor(path: string, reason: string, options?: ErrorOptions) {
    super(`Cannot write cassette ${path}: ${reason}`, options)
    this.path = path
  }
}

/** Reads a string property of a thrown value. Under Jest, Node's own errors are not `instanceof Error`. */
function textProperty(thrown: unknown, name: string): string | undefined {
  const value: unknown = typeof thrown === 'object' && thrown !== null ? Reflect.get(thrown, name) : undefined
  return typeof value === 'string' ? value : undefined
}

export const codeOf = (thrown: unknown): string | undefined => textProperty(thrown, 'code')

export const messageOf = (thrown: unknown): string => textProperty(thrown, 'message') ?? String(thrown)

export function isError(thrown: unknown): thrown is Error {
  return textProperty(thrown, 'message') !== undefined && textProperty(thrown, 'name') !== undefined
}

/** Deno was started without a flag that this needs. The message names it. */
export const isPermissionError = (thrown: unknown): boolean => textProperty(thrown, 'name') === 'NotCapable'

export const toError = (thrown: unknown): Error => (isError(thrown) ? thrown : new Error(messageOf(thrown)))

export function warn(message: string): void {
  process.emitWarning(message, 'CassetteWarning')
}

const causesWarnedOf = new Set<string>()

export const hasWarnedOf = (cause: string): boolean => causesWarnedOf.has(cause)

/** One warning for a cause, in a process. */
export function warnOnce(cause: string, message: string): void {
  if (!causesWarnedOf.has(cause)) warn(message)
  causesWarnedOf.add(cause)
}
