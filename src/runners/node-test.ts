// `test` and `describe` of node:test, with a cassette for each test.
import { AsyncLocalStorage, executionAsyncId } from 'node:async_hooks'
import nodeTest, { describe as nodeDescribe, type TestContext } from 'node:test'
import path from 'node:path'
import type { Cassette } from '../cassette/cassette.ts'
import type { FilePlace, TestPlace } from '../library/test-names.ts'
import { coverHooks, layersOfBody, runningTests } from './node-test/hooks.ts'
import { freePlace, nextOccurrence, runFunction, withTestRun } from './shared/function-tests.ts'
import { claimPlace, noteDeclared, noteOptions, type Layers, type TestCassetteOptions } from './shared/naming.ts'
import { callTest, type TestRun } from './shared/test-run.ts'

/** Node's types do not export theirs. */
interface NodeOptions {
  skip?: boolean | string
  todo?: boolean | string
  only?: boolean
  timeout?: number
  concurrency?: number | boolean
  signal?: AbortSignal
  plan?: number
}

export interface TestOptions extends NodeOptions {
  /** Options for the cassette of this test, or of each test in this suite. `false` for none. */
  cassette?: TestCassetteOptions
}

/** Older versions of Node's types do not export the class. */
type NodeContext = Parameters<NonNullable<Parameters<typeof nodeTest>[0]>>[0]

export type TestFunction = (context: NodeContext & { cassette: Cassette }, done: (error?: unknown) => void) => unknown

interface Declare<Body> {
  (title?: string, body?: Body): Promise<void>
  (title: string | undefined, options: TestOptions, body?: Body): Promise<void>
}

export type DeclareWithModes<Body> = Declare<Body> & Record<'skip' | 'only' | 'todo', Declare<Body>>

type Body = (...args: never[]) => unknown
type Place = Omit<TestPlace, 'titles'>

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

/** Subtests share the cassette, so what happens to them counts for it. */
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

async function runTest(context: TestContext, body: Body, run: TestRun): Promise<void> {
  const progress = { unfinished: 0, failed: false }
  Object.assign(watch(context, progress), { cassette: run.cassette })
  // A test that times out never returns.
  const { signal } = context
  const timedOut = new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason as Error)))
  runningTests.set(context.fullName, run)
  await runFunction(
    run,
    () => Promise.race([callTest(body, context, [context]), timedOut]),
    () => ({ failed: progress.failed, skipped: progress.unfinished > 0 }),
  ).finally(() => runningTests.delete(context.fullName))
}

function declaring<Given>(
  original: typeof nodeTest | typeof nodeDescribe,
  wrap: (body: Body, declared: Suite, place: Place) => Body,
): DeclareWithModes<Given> {
  const declare =
    (mode: NodeOptions) =>
    (...args: unknown[]): Promise<void> => {
      const body = args.find((arg) => typeof arg === 'function') as Body | undefined
      const title = args.find((arg) => typeof arg === 'string') ?? (body?.name || '<anonymous>')
      const { cassette, ...options } = (args.find((arg) => typeof arg === 'object') ?? {}) as TestOptions
      const all = { ...options, ...mode }
      // The body of a suite that runs declares its tests one by one.
      const place = currentFile()
      if (original === nodeTest || all.skip || all.todo) noteDeclared(place, title)
      // A suite has an async id of its own.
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

/** `test` of node:test, with a cassette for each test, as `t.cassette`. Subtests share it. */
export const test: DeclareWithModes<TestFunction> = declaring(nodeTest, (body, { layers }, place) => {
  const wrapped = (context: TestContext): Promise<void> =>
    withTestRun(freePlace({ ...place, titles: titlesOf(context) }), layers, (run) => runTest(context, body, run))
  layersOfBody.set(wrapped, layers)
  return wrapped
})
export { test as it }

/** `describe` of node:test, which also takes `{ cassette: options }`. */
export const describe: DeclareWithModes<() => unknown> = declaring(
  nodeDescribe,
  (body, suite) =>
    (...args) =>
      declaringSuite.run(suite, body, ...args),
)

/** The hooks of node:test, with the cassette of their suite. On Node, those from node:test itself have it too. */
export const { before, after, beforeEach, afterEach } = coverHooks(() => {
  const identity = declaringSuite.getStore()
  return { titles: [], layers: [], ...identity, identity, file: currentFile() }
})
