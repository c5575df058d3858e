// Reads cassette.config.*, with whichever loader the process has.
import path from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { parseJsonFile } from '../formats/syntax/json-syntax.ts'
import { checkNotDamaged, decodeText } from '../formats/syntax/text-file.ts'
import { FormatProblem } from '../formats/tree.ts'
import { fs, hostProcess, onRealDisk, withoutFsStubs, writeFile } from '../support/disk.ts'
import { messageOf } from '../support/errors.ts'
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

const importNatively: Importer = (file) => import(pathToFileURL(file).href)

export const isTypeScript = (file: string): boolean => /\.[cm]?ts$/.test(file)

export function describeFailure(file: string, error: unknown): string {
  const line = error instanceof FormatProblem && error.at && 'line' in error.at ? `, line ${error.at.line}` : ''
  return `Cannot use config file ${file}${line}: ${messageOf(error)}`
}

const isModule = (value: unknown): value is { default?: unknown } =>
  typeof value === 'object' &&
  value !== null &&
  ('default' in value || '__esModule' in value || Reflect.get(value, Symbol.toStringTag) === 'Module')

/** A relative library path starts at the file's folder. */
export function settingsIn(file: string, exported: unknown, mayHaveTwin = false): FileSettings {
  if (isModule(exported) && exported.default === undefined)
    throw new Error('it has no default export. Write: export default { … }')
  if (isModule(exported)) return settingsIn(file, exported.default, mayHaveTwin)
  const given = exported as Configuration
  checkConfiguration(given)
  checkMatcherNames(given, settingsWithoutFile().matchers)
  const dir = given.cassetteLibraryDir
  const libraryDir = typeof dir === 'object' ? fileURLToPath(dir.href) : dir && path.resolve(path.dirname(file), dir)
  return { given, libraryDir, mayHaveTwin }
}

/** The data of a JSON file, or else the file to run. */
function open(file: string): { data: unknown } | { runnable: string; close(): void } {
  const bytes = onRealDisk(() => fs.readFileSync(file))
  const text = decodeText(bytes)
  checkNotDamaged(text)
  if (/\.json$/i.test(file)) {
    const data = text.trim() === '' ? {} : parseJsonFile(text)
    if (isPlainObject(data)) delete data['$schema']
    return { data }
  }
  if (!bytes.includes(0)) return { runnable: file, close() {} }
  // Node reads only UTF-8. A file in UTF-16 is run from a copy beside it, so that its own imports still work.
  const copy = path.join(
    path.dirname(file),
    `.${process.pid}-${Math.random().toString(36).slice(2)}.${path.basename(file)}`,
  )
  onRealDisk(() => writeFile(copy, text, 'wx', 0o600))
  return { runnable: copy, close: () => onRealDisk(() => fs.unlinkSync(copy)) }
}

/** Jest's own `require` takes no ES module. The file must still see the variables that a set-up file has set. */
function requireOutsideJest(file: string): unknown {
  const { env } = hostProcess
  const before = { ...env }
  Object.assign(env, process.env)
  try {
    return hostProcess.getBuiltinModule('node:module').createRequire(file)(file)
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
    return settingsIn(file, requireOutsideJest(runnable), true)
  }
  // A compiler such as tsx makes one copy for `require`, and another for `import`.
  const isCompiled = isModule(exported) && Reflect.get(exported, Symbol.toStringTag) !== 'Module' && !fileInJest()
  return settingsIn(file, exported, isCompiled)
}

export function readConfigFileNow(file: string): FileSettings {
  const source = open(file)
  if ('data' in source) return settingsIn(file, source.data)
  try {
    return withoutFsStubs(() => requireSettings(file, source.runnable))
  } finally {
    source.close()
  }
}

export async function readConfigFile(file: string, importer = importNatively): Promise<FileSettings> {
  const source = open(file)
  if ('data' in source) return settingsIn(file, source.data)
  try {
    return settingsIn(file, await importer(source.runnable))
  } finally {
    source.close()
  }
}
