// Which project's config file and library are in force. One process may run the tests of several.
import path from 'node:path'
import { configOfPackage, findConfigFile, projectOf, type Project, type TestFile } from '../library/project.ts'
import { statOf } from '../support/disk.ts'
import { codeOf, ConfigurationError, warn, warnOnce } from '../support/errors.ts'
import { printable } from '../support/text.ts'
import {
  describeFailure,
  isTypeScript,
  readConfigFile,
  readConfigFileNow,
  settingsIn,
  type Importer,
} from './config-file.ts'
import { addSettings, settings, useFileSettings, type FileSettings } from './configuration.ts'
import { copyInVitest, fileInJest, runningTestFile } from './running-test.ts'

type Attempt = { settings?: FileSettings; error?: unknown; importing?: Promise<void> }

const attempts = new Map<string, Attempt>()
let namedByRunner: TestFile | undefined
/** True once the `cassette` command or `register` has chosen the config file for the whole process. */
let isChosen = false

const currentProject = (): Project => projectOf(namedByRunner ?? runningTestFile())

function currentFile(): string | undefined {
  if (isChosen || !settings().configFile) return undefined
  const given = process.env['CASSETTE_CONFIG']
  return given ? path.resolve(given) : currentProject().configFile
}

function attemptAt(file: string): Attempt {
  let attempt = attempts.get(file)
  if (attempt) return attempt
  // The attempt is stored before the file loads, because the file may itself use this package.
  attempts.set(file, (attempt = {}))
  try {
    attempt.settings = readConfigFileNow(file)
  } catch (error) {
    attempt.error = error
  }
  return attempt
}

function remedyFor(file: string, error: unknown): string {
  if (codeOf(error) === 'ERR_REQUIRE_ASYNC_MODULE') return 'Take the top-level await out of it'
  if (isTypeScript(file) && !(error instanceof ConfigurationError))
    return 'If TypeScript is the cause, install typescript, use Node 22.18 or later, or make it cassette.config.mjs'
  return 'Correct the file'
}

const failureOf = (file: string, error: unknown): string =>
  printable(describeFailure(file, error).split('\n', 1)[0]!.replace(/\.$/, ''))

/** Puts the config file of the running test in force, and returns the root of its project. */
export function enterProject(test?: TestFile): string {
  namedByRunner = test ?? namedByRunner
  const file = currentFile()
  const attempt = file === undefined ? {} : attemptAt(file)
  if (!isChosen) useFileSettings(attempt.settings)
  if (file !== undefined && attempt.error !== undefined && !attempt.settings) {
    warnOnce(
      file,
      `${failureOf(file, attempt.error)}. Its settings and secrets do not apply. ${remedyFor(file, attempt.error)}. Or load it yourself, and call configure({ ...settings, configFile: false }).`,
    )
  }
  const problem = attempt.settings?.problem
  if (file !== undefined && problem)
    warnOnce(file, `${failureOf(file, problem)}. The file applies without what is wrong in it.`)
  return currentProject().root
}

/**
 * Loads the config file ahead of `enterProject`, if the caller can wait. Returns a promise only if `import` is used.
 * A runner's own importer is preferred, so that the user's set-up file and this package share one copy of the module.
 */
export function prepareProject(test?: TestFile, importer?: Importer): Promise<void> | undefined {
  namedByRunner = test ?? namedByRunner
  const file = currentFile()
  if (file === undefined || fileInJest()) return undefined
  const attempt = importer ? (attempts.get(file) ?? {}) : attemptAt(file)
  if (attempt.settings) return undefined
  attempts.set(file, attempt)
  return (attempt.importing ??= readConfigFile(file, importer).then(
    (loaded) => void (attempt.settings = loaded),
    (error: unknown) => void (attempt.error = error),
  ))
}

/** If a test has imported the config file since we loaded it, uses the test's copy, or each hook would run twice. */
export function adoptRunnersCopies(): void {
  for (const [file, attempt] of attempts) {
    const copy = attempt.settings && copyInVitest(file)
    if (copy) attempt.settings = settingsIn(file, copy)
  }
  if (attempts.size > 0) enterProject()
}

/** Applies the given config file, or the file that is found, to the whole process. Throws if that file is invalid. */
export async function chooseConfigFile(given: string | false | undefined): Promise<string | undefined> {
  isChosen = true
  const cwd = process.cwd()
  const file = given === undefined ? findConfigFile(cwd) : given && path.resolve(given)
  if (!file) return undefined
  if (!statOf(file)) throw new ConfigurationError(`There is no config file ${file}.`)
  try {
    const loaded = await readConfigFile(file)
    if (loaded.problem) throw loaded.problem
    useFileSettings(loaded)
  } catch (error) {
    if (given !== undefined || !isTypeScript(file) || error instanceof ConfigurationError)
      throw new ConfigurationError(describeFailure(file, error), { cause: error })
    warn(`${failureOf(file, error)}. Its settings and secrets do not apply. ${remedyFor(file, error)}.`)
    return undefined
  }
  // A package's own library stays its library, also in a monorepo that has a config file.
  const hasOwnLibrary = given === undefined && file !== configOfPackage(cwd) && statOf(path.join(cwd, 'cassettes'))
  if (hasOwnLibrary) addSettings({ cassetteLibraryDir: path.join(cwd, 'cassettes') })
  else if (given === undefined)
    addSettings({ cassetteLibraryDir: path.resolve(path.dirname(file), settings().cassetteLibraryDir) })
  return file
}
