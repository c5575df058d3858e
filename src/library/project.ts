// The project that a test belongs to. Its library and config file are found from there, wherever the run was started.
import path from 'node:path'
import { childrenOf, statOf, textIn } from '../support/disk.ts'
import { orUndefined } from '../support/errors.ts'

export interface Project {
  /** A relative library path starts here. */
  root: string
  configFile: string | undefined
}

export interface TestFile {
  file: string
  /** The runner's own project root, if it has one. */
  runnerRoot?: string | undefined
}

const CONFIG_NAMES = ['js', 'mjs', 'cjs', 'json', 'ts', 'mts', 'cts'].map((extension) => `cassette.config.${extension}`)
/** Such a folder is not a project, although it may be a runner's root or have a package.json that only sets `type`. */
const PACKAGE_SUBFOLDER = /^(?:tests?|specs?|__tests__|e2e|src|lib|dist|build|out|esm|cjs)$/

/** The working directory before any `process.chdir`. */
export const startDir = process.cwd()

export function isInside(folder: string, file: string): boolean {
  const relative = path.relative(folder, file)
  return relative !== '..' && !relative.startsWith(`..${path.sep}`) && !path.isAbsolute(relative)
}

const has = (folder: string, name: string): boolean => statOf(path.join(folder, name)) !== undefined

function upwards(folder: string, isWanted: (folder: string) => boolean): string | undefined {
  if (isWanted(folder)) return folder
  return path.dirname(folder) === folder ? undefined : upwards(path.dirname(folder), isWanted)
}

const manifestKeys = (folder: string): string[] =>
  orUndefined(() => Object.keys(JSON.parse(textIn(path.join(folder, 'package.json')).trim()) as object)) ?? []

const configIn = (folder: string): string | undefined =>
  CONFIG_NAMES.map((name) => path.join(folder, name)).find((file) => statOf(file))

const isSubfolder = (folder: string): boolean => PACKAGE_SUBFOLDER.test(path.basename(folder))

const isPackageRoot = (folder: string): boolean =>
  (has(folder, 'package.json') && !(isSubfolder(folder) && manifestKeys(folder).join() === 'type')) ||
  has(folder, '.git')

export const packageRootOf = (folder: string): string | undefined => upwards(folder, isPackageRoot)

const isWorkspaceRoot = (folder: string): boolean =>
  has(folder, 'pnpm-workspace.yaml') || (has(folder, 'package.json') && manifestKeys(folder).includes('workspaces'))

/** Looks for a config file in `folder` and upwards, as far as the root of the package. */
export function configOfPackage(folder: string): string | undefined {
  const found = upwards(folder, (each) => configIn(each) !== undefined || isPackageRoot(each))
  return found && configIn(found)
}

/** Finds the config file of the package, or else of the monorepo around the package. */
export function findConfigFile(folder: string): string | undefined {
  const own = configOfPackage(folder)
  const top = own ? undefined : upwards(folder, (each) => isWorkspaceRoot(each) || has(each, '.git'))
  return top && isWorkspaceRoot(top) ? configIn(top) : own
}

/** The packages of the monorepo that starts at `folder`, each with its own config file if it has one. */
export function packagesIn(folder: string, depth = 0): Project[] {
  if (depth > 3 || (depth === 0 && !isWorkspaceRoot(folder))) return []
  if (depth > 0 && has(folder, 'package.json')) return [{ root: folder, configFile: configIn(folder) }]
  return childrenOf(folder)
    .filter((child) => child.isDirectory() && !/^(?:\.|node_modules$|cassettes$)/.test(child.name))
    .flatMap(({ name }) => packagesIn(path.join(folder, name), depth + 1))
}

function search(test: TestFile | undefined): Project {
  const folder = test ? path.dirname(test.file) : startDir
  const configFile =
    findConfigFile(folder) ?? (test && isInside(startDir, folder) ? configOfPackage(startDir) : undefined)
  if (configFile) return { root: path.dirname(configFile), configFile }
  const isRoot = (each: string): boolean =>
    (each === test?.runnerRoot && !isSubfolder(each)) || isPackageRoot(each) || has(each, 'node_modules/cassette-vcr')
  return { root: (test && upwards(folder, isRoot)) ?? test?.runnerRoot ?? startDir, configFile }
}

const projects = new Map<string, Project>()

/** With no test file, returns the project of the folder in which the process started. */
export function projectOf(test: TestFile | undefined): Project {
  const key = test ? `${path.dirname(test.file)}\0${test.runnerRoot}` : ''
  if (!projects.has(key)) projects.set(key, search(test))
  return projects.get(key)!
}
