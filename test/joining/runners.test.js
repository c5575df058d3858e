import { expect, test, vi } from 'vitest'
import { echoServer, runnerHelpers } from '../runners/helpers.js'
import { PLAYWRIGHT, STYLES } from '../runners/styles.js'
import { temporaryLibrary } from '../support/library.js'
import { packedPackage } from '../support/projects.js'

vi.setConfig({ testTimeout: 120_000 })
const library = temporaryLibrary()
const install = packedPackage()
const { stems, runIn, expectRecordThenReplay } = runnerHelpers(library)

/** The launchers are taken from their modules before any cassette is in, as in any test file. */
const BODY = `
  const { execFile, execFileSync, spawn } = process.getBuiltinModule('node:child_process')
  const { Worker } = process.getBuiltinModule('node:worker_threads')
  const { once } = process.getBuiltinModule('node:events')
  const fetching = (path, then) => 'fetch(process.env.API + ' + path + ').then((r) => r.text(), () => "refused").then(' + then + ')'
  const args = (path) => ['-e', fetching(JSON.stringify(path), 'console.log')]
  let shared
  const askShared = async (path) => (shared.stdin.write(path), String(await once(shared.stdout, 'data')))
  suite('s', { childProcesses: true }, () => {
    beforeAll(async () => {
      shared = spawn(process.execPath, ['-e', 'process.stdin.on("data", (path) => ' + fetching('path', 'console.log') + ')'])
      same(await askShared('/hook'), '/hook\\n')
    })
    it('first', async () => {
      same(String(execFileSync(process.execPath, args('/sync'))), '/sync\\n')
      const worker = new Worker(fetching('"/worker"', '(text) => require("worker_threads").parentPort.postMessage(text)'), { eval: true })
      same(await once(worker, 'message'), ['/worker'])
      same(await askShared('/shared'), '/shared\\n')
      vcr.assertRequested('get', /./, { times: 3 })
    })
    it('second', async () => {
      shared.stdin.end()
      await once(execFile(process.execPath, args(process.env.SWALLOWED ?? '/async')), 'close')
    })
  })`

test.each(Object.entries({ ...STYLES, Playwright: PLAYWRIGHT }))(
  "%s: children use the running test's cassette, and their misses fail it",
  async (_, { args, file, files, head }) => {
    install(library.root, { ...files, [file]: head + BODY })
    const server = await echoServer()
    await expectRecordThenReplay(server, args)
    const paths = library.files().map((name) => library.answers(name))
    expect(stems().map((stem, index) => [stem.split('/').at(-1), ...paths[index]])).toEqual([
      ['first', '/sync', '/worker', '/shared'],
      ['hooks', '/hook'],
      ['second', '/async'],
    ])
    const { code, output } = await runIn(args, { API: server.url, SWALLOWED: '/other' })
    expect(code, output).toBe(1)
    expect(output).toMatch(/No recorded interaction answers GET http:.*\/other[^]*Closest recorded request/)
  },
)
