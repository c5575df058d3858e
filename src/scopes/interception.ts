// Turns interception on while a cassette, a stub or a closed network needs it, and off otherwise.
import type { InsertedCassette } from '../cassette/inserted.ts'
import { OPEN } from '../stubs/net-connect.ts'
import { activeScopes, processRegistry } from './scopes.ts'

/** Starts intercepting, and returns the function that stops it. */
type Start = () => () => void

/** How other processes join a cassette. */
interface Joining {
  watchLaunches: Start
  environmentOf: (cassette: InsertedCassette) => Record<string, string>
}

let start: Start | undefined
let stop: (() => void) | undefined
let joining: Joining | undefined
let stopWatching: (() => void) | undefined

export function joinWith(given: Joining): void {
  joining = given
}

export const environmentOf: Joining['environmentOf'] = (cassette) => joining!.environmentOf(cassette)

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
  if (activeScopes().some(({ cassette }) => cassette?.options.childProcesses)) stopWatching ??= joining?.watchLaunches()
  else {
    stopWatching?.()
    stopWatching = undefined
  }
}

export const isIntercepting = (): boolean => stop !== undefined
