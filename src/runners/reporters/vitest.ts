// The summary for Vitest: `reporters: ['default', 'cassette-vcr/vitest/reporter']`.
import { INCOMPLETE, printSummary, startSummary, takeSummary, type Ending } from './summary.ts'

interface Task {
  mode: string
  result?: { state: string }
  tasks?: Task[]
}

interface Vitest {
  version: string
  config: {
    reporters: unknown[]
    testNamePattern?: RegExp
    project?: string[]
    tagsFilter?: string[]
    cliExclude?: string[]
  }
  logger: { log(text: string): void }
  globTestSpecifications(): Promise<unknown[]>
}

const FOR_PEOPLE = new Set<unknown>(['default', 'verbose', 'dot', 'tree', 'basic', 'agent', 'minimal'])

const allIn = (tasks: Task[] = []): Task[] => tasks.flatMap((task) => [task, ...allIn(task.tasks)])

/** Prints the summary below Vitest's own. */
export default class CassetteReporter {
  #vitest!: Vitest
  #wasInterrupted = false

  constructor() {
    startSummary()
  }

  onInit(vitest: Vitest): void {
    this.#vitest = vitest
  }

  async onTestRunEnd(modules: { task: Task }[], errors: unknown[], reason: string): Promise<void> {
    this.#wasInterrupted = reason === 'interrupted'
    if (!this.#vitest.version.startsWith('3.'))
      await this.#print(
        modules.map(({ task }) => task),
        errors,
      )
  }

  /** Vitest 3 prints its own summary in this later step, which Vitest 4 no longer has. */
  async onFinished(files: Task[], errors: unknown[]): Promise<void> {
    await this.#print(files, errors)
  }

  async #endingOf(files: Task[], errors: unknown[]): Promise<Ending> {
    const { testNamePattern, project, tagsFilter, cliExclude } = this.#vitest.config
    const isFiltered = testNamePattern !== undefined || [project, tagsFilter, cliExclude].some((list) => list?.length)
    const tasks = allIn(files)
    if (isFiltered || this.#wasInterrupted || errors.length > 0 || tasks.some(({ result }) => result?.state === 'fail'))
      return INCOMPLETE
    return {
      // A shard, a filter of files, `--changed` and a rerun in watch mode all run fewer files than there are.
      isComplete: files.length >= (await this.#vitest.globTestSpecifications()).length,
      mayHideNames: tasks.some(({ mode, result }) => mode === 'skip' || (mode !== 'todo' && result?.state !== 'pass')),
    }
  }

  async #print(files: Task[], errors: unknown[]): Promise<void> {
    const ending = await this.#endingOf(files, errors).catch(() => INCOMPLETE)
    const { config, logger } = this.#vitest
    if (!config.reporters.some((each) => FOR_PEOPLE.has([each].flat()[0]))) return printSummary(ending, false)
    // Vitest redraws the end of its output, and would erase text that went around its logger.
    const text = takeSummary(ending)
    if (text) logger.log(text)
  }
}
