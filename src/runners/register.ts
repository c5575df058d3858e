// node --import cassette-vcr/register: a cassette around a whole program, and the Node programs that it starts.
import fs from 'node:fs'
import path from 'node:path'
import { isMainThread } from 'node:worker_threads'
import '../wiring.ts'
import { addSettings, settings } from '../settings/configuration.ts'
import { chooseConfigFile } from '../settings/current-project.ts'
import { Program } from '../api/program.ts'
import type { CassetteOptions } from '../cassette/options.ts'
import { SharedRun } from '../library/shared-run.ts'
import { setImmediate } from '../support/clock.ts'
import { CassetteError, ConfigurationError } from '../support/errors.ts'
import { once } from '../support/lazy.ts'
import { environmentFor, folderOfRun } from './run-environment.ts'

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const

/** Writes synchronously, because the process may be about to exit. */
function printError(message: string): void {
  try {
    fs.writeSync(2, `cassette-vcr: ${message}\n`)
  } catch {
    // Standard error is closed or full, which is no reason to stop the program.
  }
}

/** Our listener runs first, and is removed before the program's listeners run, because some programs count listeners. */
function saveOnSignals(program: Program): void {
  // A signal that came during the program's last synchronous work needs one more turn to be heard.
  process.once('beforeExit', () => setImmediate(() => {}))
  for (const signal of SIGNALS) {
    const onSignal = (): void => {
      if (process.listenerCount(signal) === 0) {
        program.end()
        process.kill(process.pid, signal)
        return
      }
      program.saveSoFar()
      setImmediate(() => process.prependOnceListener(signal, onSignal))
    }
    process.prependOnceListener(signal, onSignal)
  }
}

async function start(options: CassetteOptions): Promise<void> {
  const { CASSETTE_NAME: name, CASSETTE_DIR: dir, CASSETTE_CONFIG: given } = process.env
  if (!name) throw new ConfigurationError('cassette-vcr/register needs the name of a cassette. Set CASSETTE_NAME.')
  const folder = folderOfRun()
  // In a run, the first process has looked for a config file on behalf of all.
  const config = await chooseConfigFile(given || (folder ? false : undefined))
  const libraryDir = path.resolve(dir || settings().cassetteLibraryDir)
  addSettings({ cassetteLibraryDir: libraryDir })
  const run = new SharedRun(folder)
  Object.assign(process.env, environmentFor({ name, libraryDir, config, run }))

  let hasProblem = false
  if (!folder) process.on('exit', () => run.end())
  const program: Program = new Program(name, options, run, {
    // Signals are left alone until there is something to save, because a listener keeps Ctrl-C from stopping a busy loop.
    onRecorded: once(() => isMainThread && saveOnSignals(program)),
    onProblem({ message }) {
      hasProblem = true
      printError(message)
    },
  })
  process.prependListener('exit', (code) => {
    const hasFailed = !program.end(code !== 0) || (hasProblem && program.cassette.options.failOnUnhandledRequest)
    if (hasFailed && code === 0) process.exitCode = 1
  })
}

let begun: Promise<void> | undefined

export async function register(options: CassetteOptions = {}): Promise<void> {
  try {
    await (begun ??= start(options))
  } catch (error) {
    if (!(error instanceof CassetteError)) throw error
    printError(error.message)
    process.exit(2)
  }
}
