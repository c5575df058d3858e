// The summary for Mocha: `--require cassette-vcr/mocha/summary`. It is a plugin, because Mocha runs only one reporter.
import { setImmediate } from 'node:timers'
import { orUndefined } from '../../support/errors.ts'
import { leavesOutFiles, namesFiles } from './named-files.ts'
import { INCOMPLETE, printSummary, startSummary, type Ending } from './summary.ts'

interface Runner {
  suite: { hasOnly(): boolean }
  stats: { failures: number; pending: number }
  on(event: string, listener: (test: { file?: string }) => void): void
}

const FILTERS = ['grep', 'fgrep', 'dry-run']
const FOR_PEOPLE = /^(?:spec|dot|list|min|progress|nyan|landing)$/

const args = process.argv.slice(2)
const isWorker = 'MOCHA_WORKER_ID' in process.env

/** The flags and the config file together, as Mocha's own public function reads them. */
function loadOptions(): Record<string, unknown> | undefined {
  type Options = { loadOptions: (args: string[]) => Record<string, unknown> }
  return orUndefined(() => (require('mocha/lib/cli/options.js') as Options).loadOptions(args))
}

const options = isWorker ? undefined : loadOptions()
const filesThatRan = new Set<string>()
let runner: Runner | undefined

if (!isWorker) startSummary()

function endingOf({ suite, stats }: Runner): Ending {
  const isFiltered =
    !options || FILTERS.some((name) => options[name]) || args.some((arg) => /^--(?:ignore|exclude)(?:=|$)/.test(arg))
  if (isFiltered || suite.hasOnly() || stats.failures > 0) return INCOMPLETE
  const areFilesNamed = namesFiles(args.filter((arg) => (options['_'] as string[]).includes(arg)))
  return {
    isComplete: !(areFilesNamed && leavesOutFiles(filesThatRan)),
    mayHideNames: areFilesNamed || stats.pending > 0,
  }
}

function print(): void {
  const { reporter = 'spec' } = options ?? { reporter: undefined }
  const isForPeople = options !== undefined && typeof reporter === 'string' && FOR_PEOPLE.test(reporter)
  printSummary((runner && orUndefined(() => endingOf(runner!))) ?? INCOMPLETE, isForPeople)
}

/** Mocha calls a global set-up on its runner, except in watch mode. */
export function mochaGlobalSetup(this: Partial<Runner>): void {
  if (!this.on) return
  runner = this as Runner
  runner.on('test end', ({ file }) => file && filesThatRan.add(file))
}

export const mochaGlobalTeardown = print

/** In watch mode the global teardown runs only at exit, so a last hook ends each run. Mocha reports right after that hook. */
export const mochaHooks = options?.['watch']
  ? {
      beforeAll(this: { test: { parent: { afterAll(hook: () => void): void } } }): void {
        this.test.parent.afterAll(() => void setImmediate(print))
      },
    }
  : {}
