// `test` and `describe` of node:test, with a cassette for each test.
import { AsyncLocalStorage, executionAsyncId } from 'node:async_hooks'
import nodeTest, { describe as nodeDescribe, type TestContext } from 'node:test'
import path from 'node:path'
import type { Outcome } from '../api/committing.ts'
import type { Cassette } from '../cassette/cassette.ts'
import type { FilePlace, TestPlace } from '../library/test-names.ts'
import { coverHooks, declaredByBody, runningTests, type Declared } from './node-test/hooks.ts'
import { freePlace, nextOccurrence, runFunction } from './shared/function-tests.ts'
import { claimPlace, noteDeclared, noteOptions, type Layers, type TestCassetteOptions } from './shared/naming.ts'
import { callTest } from './shared/test-run.ts'

/** The options of node:test, which Node's types do not export. */
interface NodeOptions {
  skip?: boolean | string
  todo?: boolean | string
  only?: boolean
  timeout?: number
  concurrency?: number | boolean
  signal?: AbortSignal
  plan?: number
}

/** The options of node:test, and `cassette`. */
export interface TestOptions extends NodeOptions {
  /** Options for the cassette of this test, or of each test in this suite. `false` gives no cassette. */
  cassette?: TestCassetteOptions
}

/** Older versions of Node's types do not export the class of a test's context. */
type NodeContext = Parameters<NonNullable<Parameters<typeof nodeTest>[0]>>[0]

/** A test's function, whose context also has the cassette. */
export type TestFunction = (context: NodeContext & { cassette: Cassette }, done: (error?: unknown) => void) => unknown

interface Declare<Body> {
  (title?: string, body?: Body): Promise<void>
  (title: string | undefined, options: TestOptions, body?: Body): Promise<void>
}

/** The type of `test` and `describe`. */
export type DeclareWithModes<Body> = Declare<Body> & Record<'skip' | 'only' | 'todo', Declare<Body>>

type Body = (...args: never[]) => unknown

interface Suite {
  titles: string[]
  layers: Layers
}

const root = process.cwd()
const mainFile = path.resolve(process.argv[1] ?? 'test')
const declaringSuite = new AsyncLocalStorage<Suite>()

/** Node and Deno give each file a process or an isolate of its own. Bun runs them all in one. */
const currentFile = (): FilePlace => ({
  root,
  file: (Reflect.get(globalThis, 'Bun') as { main: string } | undefined)?.main ?? mainFile,
})

const titlesOf = ({ fullName, name }: TestContext): string[] => [
  ...fullName.slice(0, -name.length).split(' > ').slice(0, -1),
  name,
]

/** Subtests share the cassette, so a subtest that fails or does not finish counts for its parent. */
function watch(context: TestContext, progress: { unfinished: number; failed: boolean }): TestContext {
  const [skip, subtest] = [context.skip.bind(context), context.test.bind(context) as (...args: unknown[]) => unknown]
  const watched = (body: Body) => async (inner: TestContext) => {
    try {
      await callTest(body, inner, [watch(inner, progress)])
      progress.unfinished--
    } catch (error) {
      progress.failed = true
      throw error
    }
  }
  return Object.assign(context, {
    skip(reason?: string) {
      progress.unfinished++
      skip(reason)
    },
    test(...args: unknown[]) {
      progress.unfinished++
      const named = (body: Body): Body => Object.defineProperty(watched(body), 'name', { value: body.name })
      return subtest(...args.map((arg) => (typeof arg === 'function' ? named(arg as Body) : arg)))
    },
  })
}

async function runTest(context: TestContext, body: Body, place: TestPlace, declared: Declared): Promise<void> {
  const progress = { unfinished: 0, failed: false }
  const outcomeIfReturned = (): Outcome => ({ failed: progress.failed, skipped: progress.unfinished > 0 })
  // A test that times out never returns.
  const { signal, fullName } = context
  const timedOut = new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason as Error)))
  await runFunction({ ...declared, place, outcomeIfReturned }, (run) => {
    Object.assign(watch(context, progress), { cassette: run.cassette })
    runningTests.set(fullName, (declared.run = run))
    return Promise.race([callTest(body, context, [context]), timedOut])
  }).finally(() => runningTests.delete(fullName))
}

function declaring<Given>(
  original: typeof nodeTest | typeof nodeDescribe,
  wrap: (body: Body, declared: Suite, place: Omit<TestPlace, 'titles'>) => Body,
): DeclareWithModes<Given> {
  const declare =
    (mode: NodeOptions) =>
    (...args: unknown[]): Promise<void> => {
      const body = args.find((arg) => typeof arg === 'function') as Body | undefined
      const title = args.find((arg) => typeof arg === 'string') ?? (body?.name || '<anonymous>')
      const { cassette, ...options } = (args.find((arg) => typeof arg === 'object') ?? {}) as TestOptions
      const all = { ...options, ...mode }
      const place = currentFile()
      // A suite that is not skipped needs no note, because its body declares its tests one by one.
      if (original === nodeTest || all.skip || all.todo) noteDeclared(place, title)
      // The async id tells suites apart, because each suite's body runs with an id of its own.
      const occurrence = nextOccurrence(`${place.file} ${executionAsyncId()} ${title}`)
      const { titles = [], layers = [] } = declaringSuite.getStore() ?? {}
      const declared = { titles: [...titles, title], layers: [...layers, cassette] }
      noteOptions(cassette)
      claimPlace({ ...place, titles: declared.titles, occurrence })
      return original(title, all, (body && wrap(body, declared, { ...place, occurrence })) as () => void)
    }
  return Object.assign(declare({}), {
    skip: declare({ skip: true }),
    only: declare({ only: true }),
    todo: declare({ todo: true }),
  })
}

/**
 * `test` of node:test, with a cassette for each test, as `t.cassette`. Subtests share their parent's cassette.
 * @example test('reads a user', { cassette: { record: 'none' } }, async (t) => { await getUser(1) })
 */
export const test: DeclareWithModes<TestFunction> = declaring(nodeTest, (body, { layers }, place) => {
  const declared: Declared = { layers, getsVerdict: false }
  const wrapped = (context: TestContext): Promise<void> =>
    runTest(context, body, freePlace({ ...place, titles: titlesOf(context) }), declared)
  declaredByBody.set(wrapped, declared)
  return wrapped
})
export { test as it }

/**
 * `describe` of node:test, which also takes options for the cassettes of its tests.
 * @example describe('users', { cassette: { allowPlaybackRepeats: true } }, () => { … })
 */
export const describe: DeclareWithModes<() => unknown> = declaring(
  nodeDescribe,
  (body, suite) =>
    (...args) =>
      declaringSuite.run(suite, body, ...args),
)

const hooks = coverHooks(() => {
  const identity = declaringSuite.getStore()
  return { titles: [], layers: [], ...identity, identity, file: currentFile() }
})

/** `before` of node:test, under its suite's cassette. @example before(() => logIn()) */
export const before = hooks.before
/** `after` of node:test, under its suite's cassette. @example after(() => logOut()) */
export const after = hooks.after
/** `beforeEach` of node:test, under its suite's cassette. @example beforeEach(() => createUser()) */
export const beforeEach = hooks.beforeEach
/** `afterEach` of node:test, under its suite's cassette. @example afterEach(() => deleteUser()) */
export const afterEach = hooks.afterEach
