import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { configure, ejectCassette, readCassette, resetConfiguration, resetStubs, useCassette } from 'cassette-vcr'
import { afterEach, beforeEach, vi } from 'vitest'
import { expectNoConnection } from './servers.js'

/** Gives each test of the file an empty library, and collects the warnings that it causes. */
export function temporaryLibrary() {
  const library = {
    file: (name) => path.join(library.dir, path.extname(name) ? name : `${name}.yml`),
    exists: (name) => fs.existsSync(library.file(name)),
    read: (name) => fs.readFileSync(library.file(name), 'utf8'),
    write(name, content) {
      fs.mkdirSync(path.dirname(library.file(name)), { recursive: true })
      fs.writeFileSync(library.file(name), content)
      return library.file(name)
    },
    edit: (name, from, to) => library.write(name, library.read(name).replaceAll(from, to)),
    interactions: (name) => readCassette(library.file(name)).interactions,
    answers: (name) => library.interactions(name).map(({ response }) => String(response?.body)),
    files: () =>
      fs
        .readdirSync(library.dir, { recursive: true })
        .filter((file) => !fs.statSync(path.join(library.dir, file)).isDirectory())
        .sort((a, b) => (a < b ? -1 : 1)),
  }
  beforeEach(() => {
    library.root = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'cassette-test-')))
    library.dir = path.join(library.root, 'cassettes')
    fs.mkdirSync(library.dir)
    library.warnings = []
    vi.spyOn(process, 'emitWarning').mockImplementation((message) => library.warnings.push(String(message)))
    configure({ cassetteLibraryDir: library.dir })
  })
  afterEach(async () => {
    vi.useRealTimers()
    while (await ejectCassette({ failed: true }));
    resetConfiguration()
    resetStubs()
    vi.restoreAllMocks()
    vi.unstubAllEnvs()
    fs.rmSync(library.root, { recursive: true, force: true })
  })
  return library
}

/** Runs `task` against the server, stops the server, and runs it again from the cassette. */
export async function recordThenReplay(server, task, options = {}) {
  const recorded = await useCassette('demo', options, () => task('record'))
  await server.stop()
  const replayed = await expectNoConnection(() => useCassette('demo', options, () => task('replay')))
  return { recorded, replayed }
}

/** The text of a cassette file. JSON is YAML, so it serves under either extension. */
export function cassetteOf(...interactions) {
  const entries = interactions.map(
    ({ method = 'get', uri, status = 200, body = '', headers = {}, request, recordedAt }) => ({
      request: { method, uri, ...request },
      response: { status: { code: status, message: '' }, headers, body: { string: body } },
      recorded_at: (recordedAt ?? new Date()).toUTCString(),
    }),
  )
  return `---\n${JSON.stringify({ http_interactions: entries }, null, 1)}\n`
}
