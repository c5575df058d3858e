// Finds the hooks of node:test, which users import from there and not from us. Node has no public way to wrap them.
import { createHook } from 'node:async_hooks'
import nodeTest from 'node:test'

export type Body = (...args: never[]) => unknown

/** A test, a suite or the root. */
export interface NodeTest {
  name: string
  parent: NodeTest | null
  createHook: (this: NodeTest, name: string, fn: unknown, ...rest: unknown[]) => unknown
  createSubtest: (this: NodeTest, ...args: unknown[]) => NodeTest
}

export interface Observer {
  /** Returns what runs in the place of the hook. */
  onHook(owner: NodeTest, kind: string, hook: Body): Body
  onTest(test: NodeTest, body: unknown): void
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
  while (found && !Object.hasOwn(found, 'createHook')) found = Object.getPrototypeOf(found) as object | null
  return found && 'createSubtest' in found ? (found as NodeTest) : undefined
}

/** False where node:test is not built as expected. */
export function observeNodeTest(observer: Observer): boolean {
  const prototype = prototypeOfTests()
  if (!prototype) return false
  const { createHook: addHook, createSubtest } = prototype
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
    observer.onTest(test, args[3])
    return test
  }
  return true
}
