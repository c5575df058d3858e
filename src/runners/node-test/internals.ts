// The private parts of node:test. Node has no public way to wrap the hooks that users import from it, or to say where a
// wrapped test was declared.
import { createHook } from 'node:async_hooks'
import nodeTest from 'node:test'
import type { Outcome } from '../../api/committing.ts'

export type Body = (...args: never[]) => unknown

/** A test, a suite or the root. */
export interface NodeTest {
  name: string
  parent: NodeTest | null
  passed: boolean
  isTodo: boolean
  skipped: boolean
  cancelled: boolean
  error: { failureType?: string } | null
  subtests: NodeTest[]
  /** From Node 22, the test file that was loading when the top-level test or suite was declared. */
  entryFile?: string | null
  loc?: { file?: string }
  /** From Node 24, a test waits for its subtests. */
  subtestsPromise?: { promise: Promise<void> } | null
  /** `check` throws if the plan is not met, or returns a promise if the plan has the option `wait`. */
  plan?: { check(): Promise<void> | undefined } | null
  getRunArgs: (this: NodeTest) => { ctx: object }
  fail(error: unknown): void
  diagnostic(message: string): void
  /** Reports the test, after its hooks have run. */
  postRun: (this: NodeTest, ...args: unknown[]) => unknown
  createHook: (this: NodeTest, name: string, fn: unknown, ...rest: unknown[]) => unknown
  createSubtest: (this: NodeTest, ...args: unknown[]) => NodeTest
}

export interface Observer {
  /** Returns what runs in the place of the hook. */
  onHook(owner: NodeTest, kind: string, hook: Body): Body
  /** May throw, to fail the test. */
  onVerdict(test: NodeTest, verdict: Outcome): void
}

export const lineageOf = (test: NodeTest): NodeTest[] => (test.parent ? [...lineageOf(test.parent), test] : [])

const testsOfContexts = new WeakMap<object, NodeTest>()

export const testOf = (context: unknown): NodeTest | undefined => testsOfContexts.get(context as object)

/** The line, the column and the file, before any source map is applied. */
type Location = [number, number, string]

function locationOfCallTo(callee: Body): Location | undefined {
  const own = { prepareStackTrace: Reflect.get(Error, 'prepareStackTrace'), stackTraceLimit: Error.stackTraceLimit }
  const trace: { stack?: NodeJS.CallSite[] } = {}
  try {
    Object.assign(Error, { prepareStackTrace: (_: Error, sites: unknown) => sites, stackTraceLimit: 10 })
    Error.captureStackTrace(trace, callee)
    // A built-in function such as `forEach` has no line.
    const site = trace.stack?.find((each) => each.getLineNumber() !== null)
    return site && [site.getLineNumber()!, site.getColumnNumber()!, site.getScriptNameOrSourceURL() ?? '']
  } finally {
    Object.assign(Error, own)
  }
}

let isObserving = false
let declaration: { loc: Location | undefined; onCreated?: (test: NodeTest) => void } | undefined

/**
 * Calls `declare`, and has Node take the test for one that the caller of `wrapper` declared. Node reports that location,
 * and `--test-rerun-failures` knows a test by it. `onCreated` is called before the test starts, and gets no test on Bun and Deno.
 */
export function declareFor<T>(wrapper: Body, declare: () => T, onCreated?: (test?: NodeTest) => void): T {
  if (!isObserving) {
    onCreated?.()
    // Bun reports the line of the caller, and sees past our frames only if each call is a tail call.
    return declare()
  }
  declaration = { loc: locationOfCallTo(wrapper), onCreated }
  try {
    return declare()
  } finally {
    declaration = undefined
  }
}

/** Waits for what Node waits for once a test's function has returned. */
export async function remainderOf(test: NodeTest): Promise<void> {
  if (test.subtestsPromise) await test.subtestsPromise.promise
  const waiting = test.plan?.check()
  if (waiting) await waiting
  // Node must not check again, or an assertion that comes during the eject would count.
  test.plan = null
}

/** A hook is an async resource whose class extends that of tests. */
function prototypeOfTests(): NodeTest | undefined {
  let found: object | null = null
  const watcher = createHook({
    init(_id, type, _trigger, resource) {
      if (type === 'Test') found = resource
    },
  })
  watcher.enable()
  try {
    nodeTest.afterEach(() => {})
  } finally {
    watcher.disable()
  }
  const {
    createHook: addHook,
    createSubtest,
    getRunArgs,
    postRun,
    parent,
    passed,
    subtests,
  } = (found ?? {}) as Partial<NodeTest>
  if ([addHook, createSubtest, getRunArgs, postRun, parent, passed, subtests].includes(undefined)) return undefined
  while (found && !Object.hasOwn(found, 'createHook')) found = Object.getPrototypeOf(found) as object | null
  return (found as NodeTest | null) ?? undefined
}

/** Returns false if node:test is not built as expected. */
export function observeNodeTest(observer: Observer): boolean {
  const prototype = prototypeOfTests()
  if (!prototype) return false
  const { createHook: addHook, createSubtest, getRunArgs, postRun } = prototype
  prototype.createHook = function (kind, hook, ...rest) {
    return addHook.call(
      this,
      kind,
      typeof hook === 'function' ? observer.onHook(this, kind, hook as Body) : hook,
      ...rest,
    )
  }
  prototype.createSubtest = function (...args) {
    const { loc, onCreated } = declaration ?? {}
    // A suite's body runs within this call, and may declare tests that are not ours.
    declaration = undefined
    const overrides = args.at(-1) as { loc?: Location } | undefined
    if (loc && overrides?.loc) overrides.loc = loc
    const test = createSubtest.apply(this, args)
    onCreated?.(test)
    return test
  }
  prototype.getRunArgs = function () {
    const runArgs = getRunArgs.call(this)
    testsOfContexts.set(runArgs.ctx, this)
    return runArgs
  }
  prototype.postRun = function (...args) {
    const failed = !this.passed || this.subtests.some(({ passed, isTodo }) => !passed && !isTodo)
    const interrupted = this.cancelled && this.error?.failureType !== 'testTimeoutFailure'
    try {
      observer.onVerdict(this, { failed, skipped: this.skipped, interrupted })
    } catch (error) {
      this.fail(error)
    }
    return postRun.apply(this, args)
  }
  isObserving = true
  return true
}
