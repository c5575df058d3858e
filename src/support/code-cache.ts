// Runs the two main bundles from V8's compiled code of an earlier process, which spares each test file their parsing.
// Node's own compile cache cannot be turned on for one package alone, and keeps no function that was compiled late.
// This file loads before those bundles, so it imports nothing of ours.
import { readFileSync } from 'node:fs'
import { Module } from 'node:module'
import { basename, join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { runInThisContext, Script } from 'node:vm'
import type * as Zlib from 'node:zlib'

/** A cache file is a checksum, a line with the uses that its code has seen, and V8's data. */
const CHECKSUM_BYTES = 4

export interface CachedBundle {
  cacheFile: string
  /** Undefined if no cache was there, or it did not fit. */
  uses: string[] | undefined
  /** The cache file's content, with all that has been compiled by now. */
  content(uses: string[]): Buffer
}

export const cachedBundles: CachedBundle[] = []

/** Jest and Vitest's vm pools run modules in a realm of their own, and Bun and Deno have other loaders. */
const isLoadedByNode = (): boolean =>
  !process.versions['bun'] &&
  !process.versions['deno'] &&
  runInThisContext('globalThis') === globalThis &&
  require.cache?.[__filename] instanceof Module

/** Whoever can write there can change this package too, so the cache needs no more trust than the code. */
export function modulesFolder(): string {
  const parent = resolve(__dirname, '../..')
  return basename(parent) === 'node_modules' ? parent : resolve(__dirname, '../node_modules')
}

/** V8 checks only the length of the source, may crash on data that is damaged, and on Node 20 keeps the folder for stacks. */
function checksumOf(source: Buffer, content: Buffer): number {
  const { crc32 } = require('node:zlib') as typeof Zlib
  return crc32(content.subarray(CHECKSUM_BYTES), crc32(source, crc32(process.execPath + __dirname)))
}

function readCache(cacheFile: string, source: Buffer): { uses: string[]; cachedData: Buffer } | undefined {
  try {
    const content = readFileSync(cacheFile)
    if (content.readUInt32BE() !== checksumOf(source, content)) return undefined
    const lineEnd = content.indexOf('\n', CHECKSUM_BYTES)
    return {
      uses: content.toString('latin1', CHECKSUM_BYTES, lineEnd).split(','),
      cachedData: content.subarray(lineEnd + 1),
    }
  } catch {
    return undefined
  }
}

function compile(filename: string): Script {
  const name = `${basename(filename, '.cjs')}-${process.version}-${process.arch}`
  const cacheFile = join(modulesFolder(), '.cache', 'cassette-vcr', name)
  const source = readFileSync(filename)
  const cache = readCache(cacheFile, source)
  const wrapped = `(function (exports, require, module, __filename, __dirname) {${source.toString()}\n})`
  const script = new Script(wrapped, { filename, cachedData: cache?.cachedData })
  cachedBundles.push({
    cacheFile,
    uses: script.cachedDataRejected ? undefined : cache?.uses,
    content(uses) {
      const head = Buffer.from(`${' '.repeat(CHECKSUM_BYTES)}${uses.join()}\n`)
      const content = Buffer.concat([head, script.createCachedData()])
      content.writeUInt32BE(checksumOf(source, content))
      return content
    },
  })
  return script
}

/** Puts a bundle of this folder where `require` finds it. */
function load(filename: string): void {
  let script: Script
  try {
    script = compile(filename)
  } catch {
    // `require` loads it, or says why it cannot.
    return
  }
  const loading = Object.assign(new Module(filename), {
    filename,
    path: __dirname,
    paths: require.cache[__filename]!.paths,
  })
  require.cache[filename] = loading
  try {
    const run = script.runInThisContext() as (...scope: unknown[]) => void
    run(loading.exports, require, loading, filename, __dirname)
    loading.loaded = true
  } finally {
    if (!loading.loaded) delete require.cache[filename]
  }
}

/** scripts/cached-chunks.js calls this before the first `require` of the bundles. */
export function preload(...bundles: string[]): void {
  if (process.env['NODE_DISABLE_COMPILE_CACHE'] || !isLoadedByNode()) return
  for (const bundle of bundles) {
    const filename = join(__dirname, bundle)
    if (!require.cache[filename]) load(filename)
  }
}

/** For those bundles, in which `import()` does not work. */
export const importNatively = (file: string): unknown => import(pathToFileURL(file).href)
