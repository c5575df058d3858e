// Turns a network error into what a cassette stores, and back.
import { codeOf, isError } from '../support/errors.ts'
import { isList } from '../support/values.ts'
import type { NetworkFailure } from './messages.ts'

export const FAILURE_DETAILS = [
  'name',
  'errno',
  'syscall',
  'address',
  'port',
  'hostname',
  'host',
  'library',
  'reason',
  'rstCode',
]

export const HANG_UP: NetworkFailure = { code: 'ECONNRESET', message: 'socket hang up', closed: true }

export function describeFailure(error: Error): NetworkFailure {
  const failure: NetworkFailure = { code: codeOf(error) ?? '', message: error.message }
  for (const key of FAILURE_DETAILS) {
    const value: unknown = Reflect.get(error, key)
    if (key === 'name' && value === 'Error') continue
    if (typeof value === 'string' || typeof value === 'number') (failure.details ??= {})[key] = value
  }
  const attempts: unknown = Reflect.get(error, 'errors')
  if (isList(attempts)) failure.errors = attempts.filter(isError).map(describeFailure)
  return failure
}

export function reviveFailure({ code, message, details, errors }: NetworkFailure): Error {
  const error = errors ? new AggregateError(errors.map(reviveFailure), message) : new Error(message)
  const { name, ...fields } = details ?? {}
  if (name !== undefined) Object.defineProperty(error, 'name', { value: name, writable: true, configurable: true })
  return Object.assign(error, fields, code ? { code } : {})
}

const UNREACHABLE = new Set([
  'ECONNREFUSED',
  'ENOTFOUND',
  'EAI_AGAIN',
  'EHOSTUNREACH',
  'EHOSTDOWN',
  'ENETUNREACH',
  'ENETDOWN',
  'EADDRNOTAVAIL',
  'ETIMEDOUT',
  'ENOENT',
  'UND_ERR_CONNECT_TIMEOUT',
])

export const meansUnreachable = (error: Error): boolean => UNREACHABLE.has(codeOf(error) ?? '')

/** Whether the server had been reached. Every other failure counts as a failure to connect, whatever its wording. */
export const cameAfterConnecting = ({ code, closed, details = {} }: NetworkFailure): boolean =>
  closed === true ||
  'rstCode' in details ||
  /^(?:read|write)$/.test(String(details['syscall'])) ||
  code.startsWith('HPE_')
