// Modules and values that are loaded at first use.
import type * as Crypto from 'node:crypto'
import type * as Https from 'node:https'
import type * as Zlib from 'node:zlib'
import type * as Yaml from 'js-yaml'
import { withoutFsStubs } from './disk.ts'
import { codeOf, ConfigurationError, messageOf } from './errors.ts'

export function once<T>(make: () => T): () => T {
  let made: { value: T } | undefined
  return () => (made ??= { value: make() }).value
}

/**
 * Caches what `make` gives for each key, and starts afresh once it holds `most` keys. Set `copiesKeys` if a key may be
 * a slice of a body, as the slice would keep the whole body in memory.
 */
export function memoized<T>(most: number, make: (key: string) => T, { copiesKeys = false } = {}): (key: string) => T {
  const cache = new Map<string, T>()
  return (key) => {
    const cached = cache.get(key)
    if (cached !== undefined || cache.has(key)) return cached as T
    if (cache.size >= most) cache.clear()
    const made = make(key)
    cache.set(copiesKeys ? Buffer.from(key).toString() : key, made)
    return made
  }
}

/**
 * Keeps the last few results of work on large bodies, as one request is looked at many times in a row. The garbage
 * collector may take them once the current task is over. The function returns the result that `fits`, or makes one.
 */
export function recentResults<T>(most = 4): (fits: (result: T) => boolean, make: () => T) => T {
  let kept: WeakRef<T[]> | undefined
  return (fits, make) => {
    const results = kept?.deref() ?? []
    const result = results.find(fits) ?? make()
    if (kept?.deref() !== results) kept = new WeakRef(results)
    results.splice(0, most, result, ...results.filter((other) => other !== result).slice(0, most - 1))
    return result
  }
}

/** Loads a dependency at its first use. Node reads it through `fs`, which a test may have stubbed by then. */
export const loadedLate = <T>(load: () => T): (() => T) =>
  once(() => {
    try {
      return withoutFsStubs(load)
    } catch (cause) {
      if (codeOf(cause) !== 'MODULE_NOT_FOUND') throw cause
      throw new ConfigurationError(
        `${messageOf(cause).split('\n')[0]}, which cassette-vcr needs. Install cassette-vcr again. If it is bundled, mark it as external.`,
        { cause },
      )
    }
  })

// Every test file pays for start-up, so these modules load at first use, with `require` as inserting is synchronous.
export const crypto = once(() => require('node:crypto') as typeof Crypto)
export const https = once(() => require('node:https') as typeof Https)
export const zlib = once(() => require('node:zlib') as typeof Zlib)
export const yaml = loadedLate(() => require('js-yaml') as typeof Yaml)

export const sha256 = (data: string | Buffer): string => crypto().createHash('sha256').update(data).digest('hex')
