// The calls that put a cassette in and take it out.
import type { Cassette } from '../cassette/cassette.ts'
import { InsertedCassette } from '../cassette/inserted.ts'
import { mergeOptions, resolveOptions, type CassetteOptions } from '../cassette/options.ts'
import { writeJournal } from '../library/journal.ts'
import type { SharedRun } from '../library/shared-run.ts'
import { aBoolean, aFunction, aString, anObject, must, shape } from '../support/checks.ts'
import { ConfigurationError, messageOf, warn } from '../support/errors.ts'
import { printable } from '../support/text.ts'
import { isList, isPlainObject, isPromise } from '../support/values.ts'
import { checkOptionsOfCassette, settings } from '../settings/configuration.ts'
import { closeScope } from './ejecting.ts'
import { log } from '../settings/log.ts'
import { updateInterception } from '../scopes/interception.ts'
import { cassettesIn, ownScopes, Scope } from '../scopes/scopes.ts'

interface Opening {
  name: string
  options: CassetteOptions
  /** The file is from an attempt at the same test that failed. */
  isRetry?: boolean
  run?: SharedRun
}

/** A scope whose requests cannot be intercepted does not stay open. */
function intercepted(scope: Scope): Scope {
  try {
    updateInterception()
    return scope
  } catch (error) {
    scope.close()
    throw error
  }
}

export function openScope(
  kind: 'stack' | 'context',
  { name, options: given, isRetry, run }: Opening,
  test?: { isStrict: boolean },
): Scope {
  aString(name, 'The name of a cassette')
  checkOptionsOfCassette(given)
  const { hooks, defaultCassetteOptions, matchers, cassetteLibraryDir: libraryDir } = settings()
  const options = resolveOptions([defaultCassetteOptions, given].reduce(mergeOptions, { hooks }), matchers)
  if (isRetry && options.record !== 'none') options.record = 'all'
  const eject = (): Promise<void> => closeScope(scope, { failed: false })
  const cassette = new InsertedCassette(name, options, { libraryDir, policy: () => settings().policy, eject, run })
  if (ownScopes().some((other) => other.state === 'open' && other.cassette?.path === cassette.path)) {
    throw new ConfigurationError(
      `Cassette '${printable(name)}' is already inserted. Eject it first, or give this one another name.`,
    )
  }
  log(
    () =>
      `inserted ${cassette.path}: mode ${options.record}${cassette.isExpired ? ', expired' : ''}, ${cassette.isRecording ? 'recording' : 'replaying'}`,
  )
  writeJournal(() => ({ event: 'opened', path: cassette.path }))
  const scope: Scope = intercepted(new Scope(kind, cassette, test))
  return scope
}

/** For a runner's test, which has stubs and a history of its own, with or without a cassette. */
export function openTestScope(
  kind: 'stack' | 'context',
  test: Omit<Opening, 'options'> & { options: CassetteOptions | false; isStrict: boolean },
): Scope {
  if (test.options) return openScope(kind, { ...test, options: test.options }, test)
  return intercepted(new Scope(kind, undefined, test))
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
    shape('eject option', { failed: aBoolean })(options, 'The argument of ejectCassette, which takes no name,')
  const scope = ownScopes().find((each) => each.kind === 'stack' && each.test !== each)
  if (scope) await closeScope(scope, { failed: isOurs && options.failed === true })
  return scope?.cassette?.handle
}

/** Closes `scope` after a test that threw. That error comes first, so one from saving is only a warning. */
export async function closeAfterFailure(scope: Scope, error: unknown): Promise<void> {
  await closeScope(scope, { failed: true, error }).catch((problem: unknown) => warn(messageOf(problem)))
}

async function runInScope<T>(scope: Scope, task: () => T): Promise<Awaited<T>> {
  let result: Awaited<T>
  try {
    result = await scope.run(task)
  } catch (error) {
    await closeAfterFailure(scope, error)
    throw error
  }
  await closeScope(scope, { failed: false })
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
    shape('key', { name: aString, options: anObject })(item, 'A cassette given to useCassettes')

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
