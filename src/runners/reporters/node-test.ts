// Node's spec report and then the summary: `--test-reporter=cassette-vcr/node-test/reporter`.
import path from 'node:path'
import { Readable } from 'node:stream'
import { spec } from 'node:test/reporters'
import { leavesOutFiles, namesFiles } from './named-files.ts'
import { INCOMPLETE, startSummary, takeSummary, type Ending } from './summary.ts'

interface TestEvent {
  type: string
  data?: { name?: string; file?: string; message?: string; skip?: unknown; todo?: unknown; details?: { type?: string } }
}

const FILTER_FLAG = /^--(?:test-(?:name-pattern|skip-pattern|only|shard|rerun-failures)|watch)/

// Node starts the test files once this module has loaded, and may call the reporter later.
startSummary()

/** What the events of a run say about its completeness. */
class Progress {
  readonly #files = new Set<string>()
  #hasFailure = false
  #hasSkip = false
  #hasSkippedSuite = false

  note({ type, data = {} }: TestEvent): void {
    // Node queues each file as a test that is named after the file.
    if (type === 'test:enqueue' && data.file === path.resolve(data.name ?? '')) this.#files.add(data.file)
    if (type !== 'test:pass' && type !== 'test:fail') return
    // A test that is marked as todo may fail, or have no body, without failing the run.
    const isSkipped = data.skip !== undefined || data.todo !== undefined
    this.#hasFailure ||= type === 'test:fail' && !isSkipped
    this.#hasSkip ||= isSkipped
    this.#hasSkippedSuite ||= isSkipped && data.details?.type === 'suite'
  }

  get ending(): Ending {
    const flags = [...process.execArgv, ...(process.env['NODE_OPTIONS'] ?? '').split(/\s+/)]
    if (this.#hasFailure || !flags.includes('--test') || flags.some((flag) => FILTER_FLAG.test(flag))) return INCOMPLETE
    const areFilesNamed = namesFiles(process.argv.slice(1))
    return {
      isComplete: !(areFilesNamed && leavesOutFiles(this.#files)),
      mayHideNames: areFilesNamed || this.#hasSkip,
      mayHideTests: this.#hasSkippedSuite,
    }
  }
}

async function* watched(events: AsyncIterable<TestEvent>, progress: Progress): AsyncGenerator<TestEvent> {
  for await (const event of events) {
    progress.note(event)
    yield event
    // In watch mode the events never end. The spec report prints a test's output as it is.
    if (event.type === 'test:watch:drained') yield { type: 'test:stdout', data: { message: takeSummary(INCOMPLETE) } }
  }
}

export default async function* report(events: AsyncIterable<TestEvent>): AsyncGenerator<unknown> {
  const progress = new Progress()
  yield* Readable.from(watched(events, progress)).compose(new spec())
  const text = takeSummary(progress.ending)
  if (text) yield `\n${text}`
}
