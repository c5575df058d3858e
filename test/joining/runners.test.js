import { expect, test, vi } from 'vitest'
import { echoServer, runnerHelpers } from '../runners/helpers.js'
import { PLAYWRIGHT, STYLES } from '../runners/styles.js'
import { temporaryLibrary } from '../support/library.js'
import { packedPackage } from '../support/projects.js'

vi.setConfig({ testTimeout: 120_000 })
const library = temporaryLibrary()
const install = packedPackage()
const { stems, runIn, expectPass, expectRecordThenReplay } = runnerHelpers(library)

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

test.each(Object.entries(STYLES))(
  "%s: with the option in the config file, a worker that starts as the file loads uses each test's cassette",
  async (_, { args, file, files, head }) => {
    const body = `
      const { Worker } = process.getBuiltinModule('node:worker_threads')
      const worker = new Worker(\`const { parentPort } = require('worker_threads')
        parentPort.on('message', async (path) => parentPort.postMessage(await (await fetch(process.env.API + path)).text()))\`, { eval: true })
      const ask = (path) => new Promise((resolve) => worker.once('message', resolve).postMessage(path))
      it('first', async () => same(await ask('/a'), '/a'))
      it('second', async () => (same(await ask('/b'), '/b'), void (await worker.terminate())))`
    const config = 'module.exports = { defaultCassetteOptions: { childProcesses: true } }'
    install(library.root, { ...files, [file]: head + body, 'cassette.config.cjs': config })
    const server = await echoServer()
    await expectPass(args, { API: server.url })
    expect(library.files().map(library.answers)).toEqual([['/a'], ['/b']])
  },
)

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

const GLOBAL_SETUP = `
  const { spawn } = require('node:child_process')
  module.exports = async () => {
    const env = { ...process.env, NODE_OPTIONS: '--import cassette-vcr/server' }
    const app = spawn(process.execPath, [${JSON.stringify(`${import.meta.dirname}/app.js`)}], { env })
    process.env.APP = '127.0.0.1:' + Number(await new Promise((resolve) => app.stdout.once('data', resolve)))
    process.on('exit', () => app.kill())
    for (const handle of [app, app.stdin, app.stdout, app.stderr]) handle.unref()
  }`

test.each([
  ['Vitest, by import', { 'vitest.config.mjs': "export default { test: { globalSetup: './setup.cjs' } }" }],
  [
    'Jest',
    { 'package.json': '{ "jest": { "setupFilesAfterEnv": ["cassette-vcr/jest"], "globalSetup": "./setup.cjs" } }' },
  ],
])("%s: a server from the global set-up joins each test's cassette", async (style, files) => {
  const { args, file, head } = STYLES[style]
  const body = `
    suite('s', { appServers: process.env.APP }, () => {
      for (const name of ['ada', 'bob'])
        it(name, async () => same(await (await fetch('http://' + process.env.APP + '/cart?' + name)).text(), '/cart?' + name))
    })`
  install(library.root, { ...files, 'setup.cjs': GLOBAL_SETUP, [file]: head + body })
  await expectRecordThenReplay(await echoServer(), args)
  expect(library.files().map(library.answers)).toEqual([['/cart?ada'], ['/cart?bob']])
})
