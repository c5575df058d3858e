// @mswjs/interceptors, which loads at the first fetch or WebSocket under a cassette.
import { createRequire } from 'node:module'
import type * as Core from '@mswjs/interceptors'
import type * as ForFetch from '@mswjs/interceptors/fetch'
import type * as ForWebSocket from '@mswjs/interceptors/WebSocket'
import { once } from '../../support/lazy.ts'

const PACKAGE_FILES = /[/\\]@mswjs[/\\+]interceptors\b/

/** A copy that nobody shares. nock has the same package, of which one copy can patch a global only once. */
function ownCopy<T>(load: (require: NodeJS.Require) => T): T {
  const require = createRequire(__filename)
  const takeOut = (): NodeJS.Dict<NodeJS.Module> => {
    const modules = Object.entries(require.cache).filter(([file]) => PACKAGE_FILES.test(file))
    for (const [file] of modules) delete require.cache[file]
    return Object.fromEntries(modules)
  }
  const shared = takeOut()
  try {
    return load(require)
  } finally {
    takeOut()
    Object.assign(require.cache, shared)
  }
}

export const fetchPackage = once(() =>
  ownCopy((require) => ({
    ...(require('@mswjs/interceptors') as typeof Core),
    ...(require('@mswjs/interceptors/fetch') as typeof ForFetch),
  })),
)

export const webSocketPackage = once(() =>
  ownCopy((require) => require('@mswjs/interceptors/WebSocket') as typeof ForWebSocket),
)

/**
 * What `interceptor` would put in the place of a global, with that global left as it is. Applied for good, it would
 * share its listeners with msw's, and whichever stopped first would stop both.
 */
export function replacementFor<T>(name: string, marker: symbol, interceptor: { apply(): void }): T {
  const before = [name, marker].map((key) => [key, Object.getOwnPropertyDescriptor(globalThis, key)] as const)
  Reflect.deleteProperty(globalThis, marker)
  try {
    interceptor.apply()
    const replacement: unknown = Reflect.get(globalThis, name)
    if (replacement === before[0]![1]?.value)
      throw new Error(`@mswjs/interceptors could not replace the global ${name}`)
    return replacement as T
  } finally {
    for (const [key, descriptor] of before) {
      if (descriptor) Object.defineProperty(globalThis, key, descriptor)
      else Reflect.deleteProperty(globalThis, key)
    }
  }
}
