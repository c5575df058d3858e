// Reads cassette.config.*, with whichever loader the process has.
import path from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import type * as TypeScript from 'typescript'
import { parseJsonFile } from '../formats/syntax/json-syntax.ts'
import { checkNotDamaged, decodeText } from '../formats/syntax/text-file.ts'
import { FormatProblem } from '../formats/tree.ts'
import { fs, hostProcess, onRealDisk, withoutFsStubs, writeFile } from '../support/disk.ts'
import { anObject } from '../support/checks.ts'
import { codeOf, messageOf, orUndefined, toError } from '../support/errors.ts'
import { isObject, isPlainObject } from '../support/values.ts'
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
  isObject(value) &&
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

/** Drops only the invalid settings, so that one mistake does not switch off the secrets that the file registers. */
function usablePart(given: Configuration): Configuration {
  const matchers = problemIn({ matchers: given.matchers }) ? undefined : given.matchers
  const isUsable = (key: string, value: unknown): boolean => !problemIn({ matchers, [key]: value })
  const usable = Object.entries(given).map(([key, value]: [string, unknown]): [string, unknown] => {
    if (isUsable(key, value) || !isPlainObject(value)) return [key, value]
    return [key, Object.fromEntries(Object.entries(value).filter(([name, item]) => isUsable(key, { [name]: item })))]
  })
  return Object.fromEntries(usable.filter(([key, value]) => isUsable(key, value)))
}

/** Checks what the config file exports. A relative library path starts at the file's folder. */
export function settingsIn(file: string, exported: unknown, mayLoadTwice = false): FileSettings {
  if (isModule(exported) && exported.default === undefined)
    throw new Error('it has no default export. Write: export default { … }')
  if (isModule(exported)) return settingsIn(file, exported.default, mayLoadTwice)
  anObject(exported, 'The configuration')
  const problem = problemIn(exported as Configuration)
  const given = problem ? usablePart(exported as Configuration) : (exported as Configuration)
  const dir = given.cassetteLibraryDir
  const libraryDir = typeof dir === 'object' ? fileURLToPath(dir.href) : dir && path.resolve(path.dirname(file), dir)
  return { given, libraryDir, mayLoadTwice, problem }
}

/** A module to load: the config file, or a temporary copy that `close` deletes. */
interface Runnable {
  path: string
  close(): void
}

/** Writes the copy beside the config file, so that relative imports still work. */
function copyOf(file: string, text: string, extension = path.extname(file)): Runnable {
  const name = `.cassette-${process.pid}-${Math.random().toString(36).slice(2)}${extension}`
  const copy = path.join(path.dirname(file), name)
  onRealDisk(() => writeFile(copy, text, 'wx', 0o600))
  return { path: copy, close: () => onRealDisk(() => fs.unlinkSync(copy)) }
}

/** Returns the data of a JSON file, or else the module to load. */
function open(file: string): { data: unknown } | Runnable {
  const bytes = onRealDisk(() => fs.readFileSync(file))
  const text = decodeText(bytes)
  checkNotDamaged(text)
  // Node reads only UTF-8, so a file in UTF-16 is loaded from a copy.
  if (!/\.json$/i.test(file)) return bytes.includes(0) ? copyOf(file, text) : { path: file, close() {} }
  const data = text.trim() === '' ? {} : parseJsonFile(text)
  if (isPlainObject(data)) delete data['$schema']
  return { data }
}

const requireFrom = (file: string): NodeJS.Require => hostProcess.getBuiltinModule('node:module').createRequire(file)

/** Compiles TypeScript that the runtime could not load with the project's own compiler, or throws `failure` again. */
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

/**
 * A file that is broken, or that throws, forbids recording. A file that only this runtime cannot load does not, because
 * earlier releases recorded without it, unless it has settings for secrets.
 */
export function canRecordWithout(file: string, error: unknown): boolean {
  const code = codeOf(error) ?? toError(error).name
  const lacksCompiler =
    isTypeScript(file) &&
    /^(?:SyntaxError|ERR_UNKNOWN_FILE_EXTENSION|ERR_UNSUPPORTED_TYPESCRIPT_SYNTAX)$/.test(code) &&
    !orUndefined(() => withoutFsStubs(() => requireFrom(file).resolve('typescript')))
  if (!lacksCompiler && code !== 'ERR_REQUIRE_ASYNC_MODULE') return false
  return !/\b(?:filterSensitiveData|redact)\b/.test(decodeText(onRealDisk(() => fs.readFileSync(file))))
}

function requireCompiled(file: string, failure: unknown): FileSettings {
  const copy = compiledCopyOf(file, failure)
  try {
    return withoutFsStubs(() => settingsIn(file, requireNatively(copy.path), true))
  } catch (error) {
    throw codeOf(error) === 'ERR_REQUIRE_ASYNC_MODULE' ? error : failure
  } finally {
    copy.close()
  }
}

const importNatively = (file: string): Promise<unknown> => import(pathToFileURL(file).href)

/** Gets past Jest's `require`, which takes no ES module. The file still sees the variables that a set-up has set. */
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
  let compiled: Runnable | undefined
  try {
    return settingsIn(file, await importer(source.path))
  } catch (failure) {
    compiled = compiledCopyOf(file, failure)
    return await importNatively(compiled.path)
      .then((exported) => settingsIn(file, exported, true))
      .catch(() => Promise.reject(failure))
  } finally {
    compiled?.close()
    source.close()
  }
}
