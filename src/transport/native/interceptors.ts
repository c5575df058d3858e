// @mswjs/interceptors, which loads at the first fetch or WebSocket under a cassette.
import { createRequire } from 'node:module'
import type * as Core from '@mswjs/interceptors'
import type * as ForFetch from '@mswjs/interceptors/fetch'
import type * as ForWebSocket from '@mswjs/interceptors/WebSocket'
import { once } from '../../support/lazy.ts'
import { restorerOf } from '../patches.ts'

const PACKAGE_FILES = /[/\\]@mswjs[/\\+]interceptors\b/

/** Loads a private copy of the package. nock uses the package too, and each copy can patch a global only once. */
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
 * Returns what `interceptor` would replace a global with, and leaves the global as it is. An interceptor that stayed
 * applied would share its listeners with msw's, and whichever stopped first would stop both.
 */
export function replacementFor<T>(name: string, marker: symbol, interceptor: { apply(): void }): T {
  const restorers = [name, marker].map((key) => restorerOf(globalThis, key))
  const before: unknown = Reflect.get(globalThis, name)
  Reflect.deleteProperty(globalThis, marker)
  try {
    interceptor.apply()
    const replacement: unknown = Reflect.get(globalThis, name)
    if (replacement === before) throw new Error(`@mswjs/interceptors could not replace the global ${name}`)
    return replacement as T
  } finally {
    for (const restore of restorers) restore()
  }
}
