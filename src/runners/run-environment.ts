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

/** Undefined in the first process, and in one that was given another cassette than its parent. */
export function folderOfRun(): string | undefined {
  const { CASSETTE_RUN: run, CASSETTE_NAME: name, CASSETTE_DIR: libraryDir } = process.env
  const prefix = prefixFor(name, libraryDir)
  return run?.startsWith(prefix) ? run.slice(prefix.length) : undefined
}

/** The variables that make any Node process join the run, from whichever folder it starts in. */
export function environmentFor({ name, libraryDir, config, run }: Run): Record<string, string> {
  const preload = `--import=${pathToFileURL(path.join(__dirname, 'register.mjs')).href}`
  const options = process.env['NODE_OPTIONS'] ?? ''
  return {
    NODE_OPTIONS: options.includes(preload) ? options : `${preload} ${options}`.trimEnd(),
    CASSETTE_NAME: name,
    CASSETTE_DIR: libraryDir,
    CASSETTE_CONFIG: config ?? '',
    CASSETTE_RUN: `${prefixFor(name, libraryDir)}${run.folder}`,
    // Else `npm start` would put npm's look for a newer npm in the cassette.
    npm_config_update_notifier: 'false',
  }
}
