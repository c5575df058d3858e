// The private parts of node:test. Node has no public way to wrap the hooks that users import from it.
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
  fail(error: unknown): void
  /** Reports the test, after its hooks have run. */
  postRun: (this: NodeTest, ...args: unknown[]) => unknown
  createHook: (this: NodeTest, name: string, fn: unknown, ...rest: unknown[]) => unknown
  createSubtest: (this: NodeTest, ...args: unknown[]) => NodeTest
}

export interface Observer {
  /** Returns what runs in the place of the hook. */
  onHook(owner: NodeTest, kind: string, hook: Body): Body
  onTest(test: NodeTest, body: unknown): void
  /** May throw, to fail the test. */
  onVerdict(test: NodeTest, verdict: Outcome): void
}

export const lineageOf = (test: NodeTest): NodeTest[] => (test.parent ? [...lineageOf(test.parent), test] : [])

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
  const { createHook: addHook, createSubtest, postRun, parent, passed, subtests } = (found ?? {}) as Partial<NodeTest>
  if ([addHook, createSubtest, postRun, parent, passed, subtests].includes(undefined)) return undefined
  while (found && !Object.hasOwn(found, 'createHook')) found = Object.getPrototypeOf(found) as object | null
  return (found as NodeTest | null) ?? undefined
}

/** Returns false if node:test is not built as expected. */
export function observeNodeTest(observer: Observer): boolean {
  const prototype = prototypeOfTests()
  if (!prototype) return false
  const { createHook: addHook, createSubtest, postRun } = prototype
  prototype.createHook = function (kind, hook, ...rest) {
    return addHook.call(
      this,
      kind,
      typeof hook === 'function' ? observer.onHook(this, kind, hook as Body) : hook,
      ...rest,
    )
  }
  prototype.createSubtest = function (...args) {
    const test = createSubtest.apply(this, args)
    observer.onTest(
      test,
      args.findLast((arg) => typeof arg === 'function'),
    )
    return test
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
  return true
}
