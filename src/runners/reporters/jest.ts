// The summary for Jest: `reporters: ['default', 'cassette-vcr/jest/reporter']`.
import { setImmediate } from 'node:timers'
import { writeAll } from '../../support/disk.ts'
import { orUndefined } from '../../support/errors.ts'
import { printSummary, startSummary, takeSummary } from './summary.ts'

interface GlobalConfig extends Record<string, unknown> {
  /** Jest 30 has this in the place of `testPathPattern`. */
  testPathPatterns?: { patterns: string[] }
}

interface Results {
  numFailedTestSuites: number
  numPendingTests: number
  numTotalTestSuites: number
  testResults: unknown[]
  wasInterrupted: boolean
}

const FILTERS = [
  'testNamePattern',
  'testPathPattern',
  'shard',
  'onlyChanged',
  'onlyFailures',
  'findRelatedTests',
  'runTestsByPath',
  'filter',
]
/** These flags choose tests too, but do not show in the configuration that a reporter gets. */
const FILTER_FLAG =
  /^--(?:selectProjects|ignoreProjects|projects|roots|testMatch|testRegex|testPathIgnorePatterns)(?:=|$)/

/** Prints the summary below Jest's own, to standard error as Jest does. */
export default class CassetteReporter {
  readonly #config: GlobalConfig
  readonly #isFiltered: boolean

  constructor(config: GlobalConfig) {
    startSummary()
    this.#config = config
    this.#isFiltered =
      FILTERS.some((name) => config[name]) ||
      Boolean(config.testPathPatterns?.patterns.length) ||
      process.argv.some((arg) => FILTER_FLAG.test(arg))
  }

  onRunComplete(_contexts: unknown, results: Results): void {
    const hasRunAll = !results.wasInterrupted && results.testResults.length === results.numTotalTestSuites
    const ending = {
      isComplete: hasRunAll && !this.#isFiltered && results.numFailedTestSuites === 0,
      mayHideNames: results.numPendingTests > 0,
    }
    // Jest prints its own summary after it has called all other reporters, so this one waits.
    const { forceExit, bail, watch, watchAll } = this.#config
    if (watch || watchAll || !(forceExit || bail)) return void setImmediate(() => printSummary(ending, false))
    // With --forceExit or --bail, Jest turns its streams off and exits at once.
    process.prependListener('exit', () => orUndefined(() => writeAll(process.stderr.fd, takeSummary(ending))))
  }
}
