// The environment variables by which child processes join a `cassette run`.
import path from 'node:path'
import { pathToFileURL } from 'node:url'
import type { SharedRun } from '../library/shared-run.ts'

interface Run {
  name: string
  libraryDir: string
  config: string | undefined
  run: SharedRun
}

const prefixFor = (name?: string, libraryDir?: string): string => JSON.stringify([name, libraryDir])

/** Returns undefined in the first process of a run, and in a child that was given a different cassette. */
export function folderOfRun(): string | undefined {
  const { CASSETTE_RUN: run, CASSETTE_NAME: name, CASSETTE_DIR: libraryDir } = process.env
  const prefix = prefixFor(name, libraryDir)
  return run?.startsWith(prefix) ? run.slice(prefix.length) : undefined
}

const registerFile = (): string => path.join(__dirname, 'register.mjs')
const importFlag = (): string => `--import=${pathToFileURL(registerFile()).href}`
const preloadFlag = (): string => `--preload=${registerFile()}`

function withOption(variable: string, option: string): string {
  const options = process.env[variable] ?? ''
  return options.includes(option) ? options : `${option} ${options}`.trimEnd()
}

/** Adds the flag that makes a command join the run, for the runtimes where no environment variable can. */
export function commandInRun(words: string[]): string[] {
  const [command = '', first = ''] = words
  const runtime = path.basename(command, '.exe')
  if (runtime === 'bun' && /\s/.test(registerFile()))
    return words.toSpliced(/^(?:run|test)$/.test(first) ? 2 : 1, 0, preloadFlag())
  if (runtime !== 'deno') return words
  const subcommand = words.slice(1).find((word) => !word.startsWith('-')) ?? ''
  if (/^(?:run|test|serve|bench|eval)$/.test(subcommand))
    return words.toSpliced(words.indexOf(subcommand) + 1, 0, importFlag())
  return /\.[cm]?[jt]sx?$/.test(subcommand) ? words.toSpliced(1, 0, importFlag()) : words
}

/** The variables that make any Node or Bun process join the run, from whichever folder it starts in. */
export function environmentFor({ name, libraryDir, config, run }: Run): Record<string, string> {
  return {
    NODE_OPTIONS: withOption('NODE_OPTIONS', importFlag()),
    // Bun splits this variable at white space, whatever the quotes.
    ...(!/\s/.test(registerFile()) && { BUN_OPTIONS: withOption('BUN_OPTIONS', preloadFlag()) }),
    CASSETTE_NAME: name,
    CASSETTE_DIR: libraryDir,
    CASSETTE_CONFIG: config ?? '',
    CASSETTE_RUN: `${prefixFor(name, libraryDir)}${run.folder}`,
    // Otherwise `npm start` would record npm's check for a newer version of itself.
    npm_config_update_notifier: 'false',
  }
}
