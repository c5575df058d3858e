import nodeTest, { describe as nodeDescribe, type TestContext } from 'node:test'
import { AsyncLocalStorage } from 'node:async_hooks'
import path from 'node:path'
import type { Cassette } from '../cassette/cassette.ts'
import { resetStubs } from '../deck/stubbing.ts'
import { writeJournal } from '../library/journal.ts'
import { folderOf, nameOf, slugOf } from '../library/test-names.ts'
import { callTest, combinedOptions, TestRun, type TestCassetteOptions } from './test-run.ts'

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

export type TestFunction = (context: TestContext & { cassette: Cassette }, done: (error?: unknown) => void) => unknown

interface Declare<Body> {
  (title?: string, body?: Body): Promise<void>
  (title: string | undefined, options: TestOptions, body?: Body): Promise<void>
}

export type DeclareWithModes<Body> = Declare<Body> & Record<'skip' | 'only' | 'todo', Declare<Body>>

type Body = (...args: never[]) => unknown
type Layers = (TestCassetteOptions | undefined)[]

/** The runner gives each file a process of its own. */
const place = { root: process.cwd(), file: path.resolve(process.argv[1] ?? 'test') }
const suiteLayers = new AsyncLocalStorage<Layers>()
const occurrences = new Map<string, number>()
let running = 0

async function runTest(context: TestContext, body: Body, layers: Layers): Promise<void> {
  const { fullName, name, signal } = context
  const titles = [...fullName.slice(0, -name.length).split(' > ').slice(0, -1), name]
  const occurrence = occurrences.get(fullName) ?? 0
  occurrences.set(fullName, occurrence + 1)
  const run = new TestRun('context', nameOf({ ...place, titles, occurrence }), combinedOptions(layers))

  let wasSkipped = false
  const skip = context.skip.bind(context)
  Object.assign(context, { cassette: run.cassette, skip: (reason?: string) => ((wasSkipped = true), skip(reason)) })
  // A test that times out never returns.
  const timedOut = new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason as Error)))
  running++
  try {
    await run.around(
      () => Promise.race([callTest(body, context, [context]), timedOut]),
      () => wasSkipped,
    )
  } finally {
    // Hooks run outside the test's context, so their stubs are those of the process.
    if (--running === 0) resetStubs()
  }
}

function declaring<Given>(
  original: typeof nodeTest | typeof nodeDescribe,
  wrap: (body: Body, layers: Layers) => Body,
): DeclareWithModes<Given> {
  const declare =
    (mode: NodeOptions) =>
    (...args: unknown[]): Promise<void> => {
      const body = args.find((arg) => typeof arg === 'function') as Body | undefined
      const title = args.find((arg) => typeof arg === 'string') ?? (body?.name || '<anonymous>')
      const { cassette, ...options } = (args.find((arg) => typeof arg === 'object') ?? {}) as TestOptions
      const all = { ...options, ...mode }
      // The body of a suite that runs declares its tests one by one.
      if (original === nodeTest || all.skip || all.todo)
        writeJournal(() => ({ event: 'declared', root: place.root, folder: folderOf(place), slug: slugOf(title) }))
      return original(title, all, (body && wrap(body, [...(suiteLayers.getStore() ?? []), cassette])) as () => void)
    }
  return Object.assign(declare({}), {
    skip: declare({ skip: true }),
    only: declare({ only: true }),
    todo: declare({ todo: true }),
  })
}

/** `test` of node:test, with a cassette for each test, as `t.cassette`. Subtests share it. */
export const test: DeclareWithModes<TestFunction> = declaring(
  nodeTest,
  (body, layers) => (context: TestContext) => runTest(context, body, layers),
)
export { test as it }

/** `describe` of node:test, which also takes `{ cassette: options }`. */
export const describe: DeclareWithModes<() => unknown> = declaring(
  nodeDescribe,
  (body, layers) =>
    (...args) =>
      suiteLayers.run(layers, body, ...args),
)
