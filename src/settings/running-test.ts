// Finds the running test file in a runner's globals, for tests that use the plain API. Any of them may be missing.
import { createRequire } from 'node:module'
import path from 'node:path'
import { fileURLToPath } from 'node:url'
import { isInside, projectOf, startDir, type TestFile } from '../library/project.ts'
import { fs, statOf, withoutFsStubs } from '../support/disk.ts'
import { orUndefined } from '../support/errors.ts'
import { memoized } from '../support/lazy.ts'
import { toList } from '../support/values.ts'

interface VitestWorker {
  filepath?: string
  config?: { root?: string }
  /** Vitest 4 has this in place of `moduleCache`. */
  evaluatedModules?: { getModuleById(id: string): { exports?: object } | undefined }
  moduleCache?: Map<string, { exports?: object }>
}

interface JestExpect {
  state?: { testPath?: string; snapshotState?: { _rootDir?: string } }
}

const TEST_FILE = /[._-](?:test|spec)\.\w+$|[\\/](?:tests?|specs?|__tests__)[\\/][^\\/]+$/

const vitestWorker = (): VitestWorker | undefined => Reflect.get(globalThis, '__vitest_worker__') as VitestWorker

export function fileInJest(): TestFile | undefined {
  const { state } = (Reflect.get(globalThis, Symbol.for('$$jest-matchers-object')) ?? {}) as JestExpect
  // Vitest's `expect` keeps its state in the same place.
  return state?.testPath && !vitestWorker()
    ? { file: state.testPath, runnerRoot: state.snapshotState?._rootDir }
    : undefined
}

/** Mocha, and node:test without isolation, do not say which file is running, so the call stack has to tell. */
function fileInStack(): string | undefined {
  // A program's own `prepareStackTrace` may give the list of frames.
  const stack = toList<unknown>(new Error().stack).map(String).join('\nat ')
  const locations = stack.match(/(?:file:\/\/|(?<=\(|at )(?:\/|[A-Z]:\\)).+?(?=:\d+:\d+\)?$)/gm) ?? []
  return locations
    .map((location) => (location.startsWith('file:') ? fileURLToPath(location) : location))
    .findLast((file) => TEST_FILE.test(file) && !file.includes('node_modules'))
}

/**
 * Gives one path for all the ways to name a test file: without its extension, or through a link. A link that leads out of
 * the project is not followed, so that the cassettes stay in the project. Returns undefined if there is no such file.
 */
export const resolveTestFile = memoized(10_000, (given): string | undefined =>
  orUndefined(() =>
    withoutFsStubs(() => {
      const file = path.resolve(startDir, given)
      if (!statOf(file)?.isFile()) return createRequire(file).resolve(file)
      const real = fs.realpathSync(file)
      return isInside(fs.realpathSync(projectOf({ file }).root), real) ? real : file
    }),
  ),
)

export const mainFile = (): string | undefined => (process.argv[1] ? resolveTestFile(process.argv[1]) : undefined)

let lastInStack: string | undefined

function fileOfProcess(): string | undefined {
  const { NODE_TEST_CONTEXT: isIsolated, NODE_TEST_WORKER_ID: hasNodeRunner } = process.env
  const main = (Reflect.get(globalThis, 'Bun') as { main?: string } | undefined)?.main ?? process.argv[1] ?? ''
  const isMocha = /[\\/]_?mocha(?:$|[\\/.])/.test(main)
  if (isMocha || (!isIsolated && (hasNodeRunner || process.execArgv.includes('--test'))))
    return (lastInStack = fileInStack() ?? lastInStack)
  if (!path.isAbsolute(main)) return undefined
  if (isIsolated || TEST_FILE.test(main)) return main
  return TEST_FILE.test(`${main}.js`) ? mainFile() : undefined
}

export function runningTestFile(): TestFile | undefined {
  const worker = vitestWorker()
  if (worker?.filepath) return { file: path.resolve(worker.filepath), runnerRoot: worker.config?.root }
  const file = fileOfProcess()
  return fileInJest() ?? (file === undefined ? undefined : { file })
}

/** The exports of a module that a test has imported through Vitest, which Node would load a second time. */
export function copyInVitest(file: string): object | undefined {
  const id = file.replaceAll(path.sep, '/')
  const { evaluatedModules, moduleCache } = vitestWorker() ?? {}
  const module = evaluatedModules?.getModuleById(id) ?? (moduleCache?.has(id) ? moduleCache.get(id) : undefined)
  return module?.exports && 'default' in module.exports ? module.exports : undefined
}
