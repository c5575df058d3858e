// Turns interception on while a cassette, a stub or a closed network needs it, and off otherwise.
import type { InsertedCassette } from '../cassette/inserted.ts'
import { OPEN } from '../stubs/net-connect.ts'
import { activeScopes, processRegistry, type View } from './scopes.ts'

/** Starts intercepting, and returns the function that stops it. */
type Start = () => () => void

/** How other processes join a cassette. */
interface Joining {
  watchLaunches: Start
  environmentOf: (cassette: InsertedCassette) => Record<string, string>
  addressFor: (view: View) => string
  /** Whether this thread has a server on that port. */
  listensOn: (port: number) => boolean
}

let start: Start | undefined
let stop: (() => void) | undefined
let wired: Joining | undefined
let stopWatching: (() => void) | undefined

export function joinWith(given: Joining): void {
  wired = given
}

export const joining = (): Joining => wired!

/** Set from when a test file loads until its first test or hook. */
let early: (() => boolean) | undefined

/** `isWanted` is asked for each process or worker that is started before the first test. */
export function watchLaunchesEarly(isWanted: () => boolean): void {
  if (activeScopes().length > 0) return
  early = isWanted
  updateInterception()
}

export const isBeforeTests = (): boolean => early !== undefined

export const wantsEarlyChildren = (): boolean => early?.() ?? false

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
  if (activeScopes().length > 0) early = undefined
  if (early || activeScopes().some(({ cassette }) => cassette?.options.childProcesses))
    stopWatching ??= wired?.watchLaunches()
  else {
    stopWatching?.()
    stopWatching = undefined
  }
}

export const isIntercepting = (): boolean => stop !== undefined
