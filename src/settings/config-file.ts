// Reads cassette.config.*, with whichever loader the process has.
import path from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import type * as TypeScript from 'typescript'
import { parseJsonFile } from '../formats/syntax/json-syntax.ts'
import { checkNotDamaged, decodeText } from '../formats/syntax/text-file.ts'
import { FormatProblem } from '../formats/tree.ts'
import { fs, hostProcess, onRealDisk, withoutFsStubs, writeFile } from '../support/disk.ts'
import { anObject } from '../support/checks.ts'
import { codeOf, messageOf, toError } from '../support/errors.ts'
import { isPlainObject } from '../support/values.ts'
import {
  checkConfiguration,
  checkMatcherNames,
  settingsWithoutFile,
  type Configuration,
  type FileSettings,
} from './configuration.ts'
import { copyInVitest, fileInJest } from './running-test.ts'

export type Importer = (file: string) => unknown

export const isTypeScript = (file: string): boolean => /\.[cm]?ts$/.test(file)

export function describeFailure(file: string, error: unknown): string {
  const line = error instanceof FormatProblem && error.at && 'line' in error.at ? `, line ${error.at.line}` : ''
  return `Cannot use config file ${file}${line}: ${messageOf(error)}`
}

const isModule = (value: unknown): value is { default?: unknown } =>
  typeof value === 'object' &&
  value !== null &&
  ('default' in value || '__esModule' in value || Reflect.get(value, Symbol.toStringTag) === 'Module')

function problemIn(given: Configuration): Error | undefined {
  try {
    checkConfiguration(given)
    checkMatcherNames(given, settingsWithoutFile().matchers)
    return undefined
  } catch (error) {
    return toError(error)
  }
}

/** One wrong setting must not take the registered secrets with it. */
function usablePart(given: Configuration): Configuration {
  const matchers = problemIn({ matchers: given.matchers }) ? undefined : given.matchers
  const isUsable = (key: string, value: unknown): boolean => !problemIn({ matchers, [key]: value })
  const usable = Object.entries(given).map(([key, value]: [string, unknown]): [string, unknown] => {
    if (isUsable(key, value) || !isPlainObject(value)) return [key, value]
    return [key, Object.fromEntries(Object.entries(value).filter(([name, item]) => isUsable(key, { [name]: item })))]
  })
  return Object.fromEntries(usable.filter(([key, value]) => isUsable(key, value)))
}

/** A relative library path starts at the file's folder. */
export function settingsIn(file: string, exported: unknown, mayHaveTwin = false): FileSettings {
  if (isModule(exported) && exported.default === undefined)
    throw new Error('it has no default export. Write: export default { … }')
  if (isModule(exported)) return settingsIn(file, exported.default, mayHaveTwin)
  anObject(exported, 'The configuration')
  const problem = problemIn(exported as Configuration)
  const given = problem ? usablePart(exported as Configuration) : (exported as Configuration)
  const dir = given.cassetteLibraryDir
  const libraryDir = typeof dir === 'object' ? fileURLToPath(dir.href) : dir && path.resolve(path.dirname(file), dir)
  return { given, libraryDir, mayHaveTwin, problem }
}

interface Runnable {
  path: string
  close(): void
}

/** Beside the file, so that its own imports still work. */
function copyOf(file: string, text: string, extension = path.extname(file)): Runnable {
  const copy = path.join(
    path.dirname(file),
    `.cassette-${process.pid}-${Math.random().toString(36).slice(2)}${extension}`,
  )
  onRealDisk(() => writeFile(copy, text, 'wx', 0o600))
  return { path: copy, close: () => onRealDisk(() => fs.unlinkSync(copy)) }
}

/** The data of a JSON file, or else the file to run. */
function open(file: string): { data: unknown } | Runnable {
  const bytes = onRealDisk(() => fs.readFileSync(file))
  const text = decodeText(bytes)
  checkNotDamaged(text)
  // Node reads only UTF-8.
  if (!/\.json$/i.test(file)) return bytes.includes(0) ? copyOf(file, text) : { path: file, close() {} }
  const data = text.trim() === '' ? {} : parseJsonFile(text)
  if (isPlainObject(data)) delete data['$schema']
  return { data }
}

const requireFrom = (file: string): NodeJS.Require => hostProcess.getBuiltinModule('node:module').createRequire(file)

/** Where the runtime could not load TypeScript, the project's own compiler may. Else `failure` stands. */
function compiledCopyOf(file: string, failure: unknown): Runnable {
  if (!isTypeScript(file)) throw failure
  try {
    return withoutFsStubs(() => {
      const { transpile, ModuleKind, ScriptTarget } = requireFrom(file)('typescript') as typeof TypeScript
      const text = transpile(decodeText(fs.readFileSync(file)), {
        module: ModuleKind.ESNext,
        target: ScriptTarget.ES2022,
      })
      return copyOf(file, text, /^(?:import|export) /m.test(text) ? '.mjs' : '.cjs')
    })
  } catch {
    throw failure
  }
}

function requireCompiled(file: string, failure: unknown): FileSettings {
  const copy = compiledCopyOf(file, failure)
  try {
    return settingsIn(
      file,
      withoutFsStubs(() => requireNatively(copy.path)),
      true,
    )
  } catch (error) {
    throw codeOf(error) === 'ERR_REQUIRE_ASYNC_MODULE' ? error : failure
  } finally {
    copy.close()
  }
}

const importNatively: Importer = (file) => import(pathToFileURL(file).href)

async function importCompiled(file: string, failure: unknown): Promise<FileSettings> {
  const copy = compiledCopyOf(file, failure)
  try {
    return settingsIn(file, await importNatively(copy.path), true)
  } catch {
    throw failure
  } finally {
    copy.close()
  }
}

/** Jest's own `require` takes no ES module. The file must still see the variables that a set-up file has set. */
function requireNatively(file: string): unknown {
  const { env } = hostProcess
  const before = { ...env }
  Object.assign(env, process.env)
  try {
    return requireFrom(file)(file)
  } finally {
    for (const name of Object.keys(env)) if (!Object.hasOwn(before, name)) delete env[name]
    Object.assign(env, before)
  }
}

function requireSettings(file: string, runnable: string): FileSettings {
  let exported: unknown
  try {
    exported = copyInVitest(file) ?? require(runnable)
  } catch (error) {
    if (!fileInJest()) throw error
    return settingsIn(file, requireNatively(runnable), true)
  }
  // A compiler such as tsx makes one copy for `require`, and another for `import`.
  const isCompiled = isModule(exported) && Reflect.get(exported, Symbol.toStringTag) !== 'Module' && !fileInJest()
  return settingsIn(file, exported, isCompiled)
}

export function readConfigFileNow(file: string): FileSettings {
  const source = open(file)
  if ('data' in source) return settingsIn(file, source.data)
  try {
    return withoutFsStubs(() => requireSettings(file, source.path))
  } catch (error) {
    return requireCompiled(file, error)
  } finally {
    source.close()
  }
}

export async function readConfigFile(file: string, importer: Importer = importNatively): Promise<FileSettings> {
  const source = open(file)
  if ('data' in source) return settingsIn(file, source.data)
  try {
    return settingsIn(file, await importer(source.path))
  } catch (error) {
    return await importCompiled(file, error)
  } finally {
    source.close()
  }
}
