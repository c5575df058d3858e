// Turns interception on while a cassette, a stub or a closed network needs it, and off otherwise.
import { OPEN } from '../stubs/net-connect.ts'
import { activeScopes, processRegistry } from './scopes.ts'

/** Starts intercepting, and returns the function that stops it. */
type Start = () => () => void

let start: Start | undefined
let stop: (() => void) | undefined

export function interceptWith(transport: Start): void {
  start = transport
}

export function updateInterception(): void {
  const { stubs, netRule } = processRegistry
  if (activeScopes().length > 0 || stubs.length > 0 || (netRule && netRule !== OPEN)) stop ??= start?.()
  else {
    stop?.()
    stop = undefined
  }
}

export const isIntercepting = (): boolean => stop !== undefined
