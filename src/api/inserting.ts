// The calls that put a cassette in and take it out.
import path from 'node:path'
import type { Cassette } from '../cassette/cassette.ts'
import { InsertedCassette } from '../cassette/inserted.ts'
import { mergeOptions, resolveOptions, type CassetteOptions, type ResolvedOptions } from '../cassette/options.ts'
import { warnOfCaseTwin } from '../library/case-twins.ts'
import { writeJournal } from '../library/journal.ts'
import type { SharedRun } from '../library/shared-run.ts'
import { Storage } from '../library/storage.ts'
import { isTestName } from '../library/test-names.ts'
import { aBoolean, aFunction, aString, anObject, must, objectOf } from '../support/checks.ts'
import { statOf } from '../support/disk.ts'
import { ConfigurationError, messageOf, warn } from '../support/errors.ts'
import { printable } from '../support/text.ts'
import { isList, isPlainObject, isPromise } from '../support/values.ts'
import { checkOptionsOfCassette, settings, settingsWithoutFile } from '../settings/configuration.ts'
import { enterProject, prepareProject } from '../settings/current-project.ts'
import { closeScope, type Outcome } from './ejecting.ts'
import { log } from '../settings/log.ts'
import { updateInterception } from '../scopes/interception.ts'
import { cassettesIn, ownScopes, Scope, type ScopeKind } from '../scopes/scopes.ts'

export interface Opening {
  name: string
  options: CassetteOptions
  /** The name that earlier releases gave to the cassette of this test, if that is another. */
  earlierName?: string
  /** In a cassette that several tests or hooks share, the one that inserts it. */
  test?: string
  /** The file is from an attempt at the same test that failed. */
  isRetry?: boolean
  /** What another process has recorded since this time is recorded again, as for a retry. */
  redoSince?: number | undefined
  numbersFrom?: number
  run?: SharedRun
}

/** A scope whose requests cannot be intercepted does not stay open. */
export function intercepted(scope: Scope): Scope {
  try {
    updateInterception()
    return scope
  } catch (error) {
    scope.close()
    throw error
  }
}

/** Earlier releases counted from the working directory, and their tests read no config file. */
function storageFor(
  { name, earlierName = name, options: given }: Opening,
  options: ResolvedOptions,
  root: string,
): Storage {
  const { cassetteLibraryDir, defaultCassetteOptions } = settingsWithoutFile()
  const { serializeWith = 'yaml', persistWith = 'files' } = mergeOptions(defaultCassetteOptions, given)
  const storage = Storage.choose(
    { ...options, name, libraryDir: path.resolve(root, settings().cassetteLibraryDir) },
    { ...options, name: earlierName, libraryDir: path.resolve(cassetteLibraryDir), serializeWith, persistWith },
  )
  if (storage.libraryDir && options.record !== 'off' && !isTestName(name))
    warnOfCaseTwin(storage.libraryDir, storage.path)
  return storage
}

/** A recording's own date is only exact to the second. */
function isRecordedSince({ handle, path: file }: InsertedCassette, time: number | undefined): boolean {
  const recordedAt = handle.originallyRecordedAt?.getTime()
  return time !== undefined && (recordedAt ?? 0) > time - 1000 && (statOf(file)?.mtimeMs ?? time) >= time
}

export function loadCassette(opening: Opening, eject: () => Promise<void>): InsertedCassette {
  const { name, options: given, test, isRetry, numbersFrom, run } = opening
  aString(name, 'The name of a cassette')
  checkOptionsOfCassette(given)
  const root = enterProject()
  const { hooks, defaultCassetteOptions, matchers } = settings()
  const options = resolveOptions([defaultCassetteOptions, given].reduce(mergeOptions, { hooks }), matchers)
  if (isRetry && options.record !== 'none' && options.record !== 'off') options.record = 'all'
  const storage = storageFor(opening, options, root)
  const surroundings = { storage, test, numbersFrom, policy: () => settings().policy, eject, run }
  const cassette = new InsertedCassette(options, surroundings)
  return !isRetry && isRecordedSince(cassette, opening.redoSince)
    ? loadCassette({ ...opening, isRetry: true }, eject)
    : cassette
}

export function scopeFor(kind: ScopeKind, cassette: InsertedCassette, test?: { isStrict: boolean }): Scope {
  const { record } = cassette.options
  log(
    () =>
      `inserted ${cassette.path}: mode ${record}${cassette.isExpired ? ', expired' : ''}, ${record === 'off' ? 'live' : cassette.isRecording ? 'recording' : 'replaying'}`,
  )
  writeJournal(() => ({ event: 'opened', path: cassette.path, ...(record === 'off' && { isOff: true }) }))
  return intercepted(new Scope(kind, cassette, test))
}

export function openScope(kind: 'stack' | 'context', opening: Opening, test?: { isStrict: boolean }): Scope {
  const cassette = loadCassette(opening, () => closeScope(scope, { failed: false }))
  const isSame = (other: Scope): boolean =>
    other.state === 'open' && other.kind !== 'suite' && other.cassette?.path === cassette.path
  if (ownScopes().some(isSame)) {
    throw new ConfigurationError(
      `Cassette '${printable(opening.name)}' is already inserted. Eject it first, or give this one another name.`,
    )
  }
  const scope: Scope = scopeFor(kind, cassette, test)
  return scope
}

/** Records or replays all HTTP traffic of the process until `ejectCassette`. */
export function insertCassette(name: string, options: CassetteOptions = {}): Cassette {
  return openScope('stack', { name, options }).cassette!.handle
}

export interface EjectOptions {
  /** The test failed. See `recordOnError` and `dropUnusedInteractions`. */
  failed?: boolean
}

/** Takes out and saves the cassette that `insertCassette` put in last. Resolves to it, or to undefined if none is in. */
export async function ejectCassette(options: EjectOptions = {}): Promise<Cassette | undefined> {
  // As in `afterEach(ejectCassette)`, the argument may be a runner's own.
  const isOurs = isPlainObject(options)
  if (isOurs || typeof options === 'string')
    objectOf('eject option', { failed: aBoolean })(options, 'The argument of ejectCassette, which takes no name,')
  const scope = ownScopes().find((each) => each.kind === 'stack' && each.test !== each)
  if (scope) await closeScope(scope, { failed: isOurs && options.failed === true })
  return scope?.cassette?.handle
}

/** Closes `scope` after a test that threw. That error comes first, so one from saving is only a warning. */
export async function closeAfterFailure(scope: Scope, error: unknown): Promise<void> {
  await closeScope(scope, { failed: true, error }).catch((problem: unknown) => warn(messageOf(problem)))
}

export async function runInScope<T>(
  scope: Scope,
  task: () => T,
  outcomeIfReturned = (): Outcome => ({ failed: false }),
): Promise<Awaited<T>> {
  let result: Awaited<T>
  try {
    result = await scope.run(task)
  } catch (error) {
    await closeAfterFailure(scope, error)
    throw error
  }
  await closeScope(scope, outcomeIfReturned())
  return result
}

type Task<T> = (cassette: Cassette) => T

/** Records or replays the HTTP traffic of `task` and of all that it starts, and no other. */
export function useCassette<T>(name: string, task: Task<T>): Promise<Awaited<T>>
export function useCassette<T>(name: string, options: CassetteOptions | undefined, task: Task<T>): Promise<Awaited<T>>
export async function useCassette<T>(
  name: string,
  second: CassetteOptions | Task<T> | undefined,
  third?: Task<T>,
): Promise<Awaited<T>> {
  const [options = {}, task] = typeof second === 'function' && third === undefined ? [{}, second] : [second, third]
  aFunction(task, 'The last argument of useCassette')
  const loading = prepareProject()
  if (loading) await loading
  const scope = openScope('context', { name, options: options as CassetteOptions })
  return await runInScope(scope, () => task!(scope.cassette!.handle))
}

export type CassetteRequest = string | { name: string; options?: CassetteOptions }

/** As nested `useCassette` calls. The first cassette is the innermost: it is asked first, and it alone records. */
export async function useCassettes<T>(
  cassettes: readonly CassetteRequest[],
  task: (cassettes: Cassette[]) => T,
): Promise<Awaited<T>> {
  must('a list of names or { name, options }', isList)(cassettes, 'The first argument of useCassettes')
  aFunction(task, 'The last argument of useCassettes')
  const wanted = cassettes.map((item) => (typeof item === 'string' ? { name: item } : item))
  for (const item of wanted)
    objectOf('key', { name: aString, options: anObject })(item, 'A cassette given to useCassettes')

  const nest = async (index: number, outer: Cassette[]): Promise<Awaited<T>> => {
    const next = wanted[index]
    return await (next
      ? useCassette(next.name, next.options, (cassette) => nest(index - 1, [cassette, ...outer]))
      : task(outer))
  }
  return await nest(wanted.length - 1, [])
}

/** The innermost cassette of the calling code. */
export function currentCassette(): Cassette | undefined {
  return cassettesIn(ownScopes())[0]?.handle
}

/** Until `task` is done, its requests go to the network as if this package were not there. */
export function turnedOff<T>(task: () => T): T {
  aFunction(task, 'The argument of turnedOff')
  const scope = new Scope('off')
  let result: T
  try {
    result = scope.run(task)
  } catch (error) {
    scope.close()
    throw error
  }
  // What outlives the task, such as a server that it started, must not stay exempt.
  if (!isPromise(result)) {
    scope.close()
    return result
  }
  return scope.run(() => Promise.resolve(result).finally(() => scope.close())) as T
}
