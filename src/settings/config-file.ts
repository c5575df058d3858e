// cassette.config.*, for the command line and for programs that run without a test set-up.
import fs from 'node:fs'
import path from 'node:path'
import { pathToFileURL } from 'node:url'
import { parseJsonFile } from '../formats/syntax/json-syntax.ts'
import { checkNotDamaged, decodeText } from '../formats/syntax/text-file.ts'
import { FormatProblem } from '../formats/tree.ts'
import { ConfigurationError, messageOf } from '../support/errors.ts'
import { isPlainObject } from '../support/values.ts'
import { configure, settings, type Configuration } from './configuration.ts'

const NAMES = ['js', 'mjs', 'cjs', 'json'].map((extension) => `cassette.config.${extension}`)

/** Looks in `folder` and upwards, as far as the root of the package. */
function findConfigFile(folder: string): string | undefined {
  const found = NAMES.map((name) => path.join(folder, name)).find((file) => fs.existsSync(file))
  const isTop =
    path.dirname(folder) === folder || ['package.json', '.git'].some((name) => fs.existsSync(path.join(folder, name)))
  return found ?? (isTop ? undefined : findConfigFile(path.dirname(folder)))
}

/** Node reads only UTF-8. A file in UTF-16 is run from a copy beside it, so that its own imports still work. */
async function importFile(file: string, recoded: string | undefined): Promise<unknown> {
  if (recoded === undefined) return await import(pathToFileURL(file).href)
  const copy = path.join(path.dirname(file), `.${process.pid}.${path.basename(file)}`)
  fs.writeFileSync(copy, recoded, { flag: 'wx', mode: 0o600 })
  try {
    return await import(pathToFileURL(copy).href)
  } finally {
    fs.rmSync(copy)
  }
}

async function exportOf(file: string): Promise<unknown> {
  const bytes = fs.readFileSync(file)
  const text = decodeText(bytes)
  checkNotDamaged(text)
  if (!/\.json$/i.test(file)) {
    const module = (await importFile(file, bytes.includes(0) ? text : undefined)) as { default?: unknown }
    if (module.default === undefined) throw new Error('it has no default export. Write: export default { … }')
    return module.default
  }
  const parsed = text.trim() === '' ? {} : parseJsonFile(text)
  if (isPlainObject(parsed)) delete parsed['$schema']
  return parsed
}

/** Applies the file that is given or found. A relative library path in it starts at the file's folder. */
export async function loadConfigFile(given: string | undefined): Promise<string | undefined> {
  const file = given === undefined ? findConfigFile(process.cwd()) : path.resolve(given)
  if (file === undefined) return undefined
  if (!fs.existsSync(file)) throw new ConfigurationError(`There is no config file ${file}.`)
  try {
    const configuration = (await exportOf(file)) as Configuration
    configure(configuration)
    if (given === undefined || configuration.cassetteLibraryDir !== undefined) {
      configure({ cassetteLibraryDir: path.resolve(path.dirname(file), settings().cassetteLibraryDir) })
    }
    return file
  } catch (error) {
    const line = error instanceof FormatProblem && error.at && 'line' in error.at ? `, line ${error.at.line}` : ''
    throw new ConfigurationError(`Cannot use config file ${file}${line}: ${messageOf(error)}`, { cause: error })
  }
}
