// The summary for Playwright: `reporter: [['list'], ['cassette-vcr/playwright/reporter']]`.
import { printSummary, startSummary } from './summary.ts'

interface Config {
  reporter: [name: string, options?: unknown][]
  shard: unknown
}

/** `_only` is private, but nothing else shows that `.only` has taken the other tests out of the run. */
interface Member {
  _only?: boolean
  parent?: Member
}

interface Suite {
  allTests(): (Member & { outcome(): string })[]
}

const FILTER_FLAG = /^(?:-[gG]|--(?:grep|project|last-failed|only-changed|test-list|no-deps|ui))/
const FLAG_WITH_VALUE =
  /^(?:-[cj]|--(?:config|workers|reporter|retries|timeout|global-timeout|output|trace|repeat-each|max-failures|tsconfig|browser))$/
const FOR_PROGRAMS = new Set(['json', 'junit'])

/** Playwright does not tell a reporter of filters. Any argument that is not known to be something else counts as a filter. */
function hasFilter([command, ...args]: string[]): boolean {
  const isFilter = (arg: string, index: number): boolean =>
    arg.startsWith('-') ? FILTER_FLAG.test(arg) : !FLAG_WITH_VALUE.test(args[index - 1] ?? '')
  return command !== 'test' || args.some(isFilter)
}

const isFocused = (member: Member | undefined): boolean => Boolean(member && (member._only || isFocused(member.parent)))

/** Prints the summary below that of the reporters before it. */
export default class CassetteReporter {
  #run: { config: Config; suite: Suite } | undefined

  constructor() {
    startSummary()
  }

  /** Playwright adds a reporter for the terminal if no other reporter says that it prints. */
  printsToStdio(): boolean {
    return false
  }

  onBegin(config: Config, suite: Suite): void {
    this.#run = { config, suite }
  }

  onEnd({ status }: { status: string }): void {
    if (!this.#run) return
    const { config, suite } = this.#run
    const tests = suite.allTests()
    const ending = {
      isComplete: status === 'passed' && !config.shard && !hasFilter(process.argv.slice(2)) && !tests.some(isFocused),
      mayHideNames: tests.some((test) => test.outcome() === 'skipped'),
    }
    const names = config.reporter.map(([name]) => name)
    printSummary(
      ending,
      names.some((name) => /^(?:list|line|dot)$/.test(name)) && !names.some((name) => FOR_PROGRAMS.has(name)),
    )
  }
}
