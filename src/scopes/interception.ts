// Interception is on only while something needs it.
import { activeScopes, processLedger } from './scopes.ts'

/** Starts intercepting, and returns the function that stops it. */
type Start = () => () => void

let start: Start | undefined
let stop: (() => void) | undefined

export function interceptWith(transport: Start): void {
  start = transport
}

export function updatePower(): void {
  const { stubs, netRule } = processLedger
  if (activeScopes().length > 0 || stubs.length > 0 || netRule?.isOpen === false) stop ??= start?.()
  else {
    stop?.()
    stop = undefined
  }
}

export const isPowerOn = (): boolean => stop !== undefined
