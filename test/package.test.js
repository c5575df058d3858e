// The built package: what it loads and when, and how it fares inside a user's bundle.
import fs from 'node:fs'
import path from 'node:path'
import esbuild from 'esbuild'
import { describe, expect, test } from 'vitest'
import { temporaryLibrary } from './support/library.js'
import { node, runScript } from './support/processes.js'
import { packedPackage } from './support/projects.js'
import { startServer } from './support/servers.js'

const library = temporaryLibrary()

const HEAD = `
  import { createRequire } from 'node:module'
  const require = createRequire(import.meta.url)
  const viaFetch = async (url) => (await fetch(url, { headers: { authorization: 'Bearer made-up-for-this-test' } })).text()
  const viaHttp = (url) => new Promise((resolve) => require('node:http').get(url, (response) => resolve(response.toArray())))
`

async function outputOf(source) {
  const { stdout, stderr } = await runScript(library.root, HEAD + source)
  expect(stderr).toBe('')
  return stdout.trim().split('\n')
}

const jsonServer = () => startServer((_, response) => response.end('{"a":1}'))

test.each(['viaFetch', 'viaHttp'])('recording and replaying %s load no dependency', async (client) => {
  const { url } = await jsonServer()
  const source = `
    await vcr.useCassette('demo', async () => console.log(String(await ${client}('${url}'))))
    console.log(Object.keys(require.cache).filter((file) => !/dist.[\\w-]+\\.cjs$/.test(file)))`
  expect(await outputOf(source)).toEqual(['{"a":1}', '[]'])
  expect(await outputOf(source)).toEqual(['{"a":1}', '[]'])
})

test('a stack trace leads to the source', async () => {
  const source = `try { vcr.insertCassette('') } catch (error) { console.log(error.stack) }`
  const { stdout } = await runScript(library.root, source, { flags: ['--enable-source-maps'] })
  expect(stdout).toMatch(/insertCassette \(.*src.api.inserting\.ts:\d+/)
})

describe('the installed package', () => {
  const install = packedPackage()
  const program = (load, url) => `${load}
    useCassette('demo', async () => console.log(await (await fetch('${url}')).text()))`
  const IMPORT = `import { useCassette } from 'cassette-vcr'`
  const REQUIRE = `const { useCassette } = require('cassette-vcr')`

  async function bundled(source, format) {
    install(library.root, { 'program.js': source })
    const outfile = path.join(library.root, format === 'esm' ? 'bundle.mjs' : 'bundle.cjs')
    const entryPoints = [path.join(library.root, 'program.js')]
    const { warnings } = await esbuild.build({ entryPoints, outfile, format, bundle: true, platform: 'node' })
    expect(warnings).toEqual([])
    return () => node([outfile], { cwd: library.root })
  }
  const uninstall = () => fs.rmSync(path.join(library.root, 'node_modules'), { recursive: true })

  test('writes nothing into node_modules', async () => {
    install(library.root, { 'program.mjs': program(IMPORT, (await jsonServer()).url) })
    const modules = path.join(library.root, 'node_modules')
    const listing = () => [fs.readdirSync(modules), fs.readdirSync(`${modules}/cassette-vcr`, { recursive: true })]
    const before = listing()
    expect(await node(['program.mjs'], { cwd: library.root })).toMatchObject({ stdout: '{"a":1}\n' })
    expect(listing()).toEqual(before)
  })

  test.each([
    ['import', 'esm', IMPORT],
    ['import', 'cjs', IMPORT],
    ['require', 'cjs', REQUIRE],
  ])('records and replays with %s, bundled as %s', async (_, format, load) => {
    const server = await jsonServer()
    const runBundle = await bundled(program(load, server.url), format)
    if (format === 'cjs') uninstall()
    expect(await runBundle()).toMatchObject({ code: 0, stdout: '{"a":1}\n', stderr: '' })
    await server.stop()
    // A comment sends the file to js-yaml, which loads late.
    library.write('demo', `# Edited\n${library.read('demo')}`)
    expect(await runBundle()).toMatchObject({ code: 0, stdout: '{"a":1}\n', stderr: '' })
  })

  test.each([
    ['an ES module bundle that is moved away from it', 'esm', IMPORT],
    ['require in an ES module bundle', 'esm', REQUIRE],
    ['the register entry', 'esm', "import 'cassette-vcr/register'"],
  ])('says to mark it as external, for %s', async (_, format, load) => {
    const runBundle = await bundled(program(load, 'http://127.0.0.1:1'), format)
    uninstall()
    const { code, stderr } = await runBundle()
    expect(code).toBe(1)
    expect(stderr).toMatch(/^Error: cassette-vcr cannot run from inside this bundle. Mark the package as external/m)
  })
})

describe('recording, a stub and a miss work after a test has', () => {
  test.each([
    ['cleared the module cache', 'for (const file of Object.keys(require.cache)) delete require.cache[file]'],
    ['stubbed fs', `require('node:fs').readFileSync = () => 'not the code'`],
    ['changed folder', `process.chdir('cassettes')`],
    [
      "mocked Node's modules",
      `const Module = require('node:module')
      const load = Module._load
      Module._load = (id, ...rest) => (/^node:(?:os|stream|util)$/.test(id) ? {} : load(id, ...rest))`,
    ],
  ])('%s', async (_, mischief) => {
    const { url } = await jsonServer()
    const output = await outputOf(`
      ${mischief}
      await vcr.useCassette('demo', async () => console.log(await viaFetch('${url}')))
      vcr.stubRequest('get', /stubbed/).toReturn({ body: 'canned' })
      console.log(await viaFetch('${url}/stubbed'))
      await vcr.useCassette('demo', () => viaFetch('${url}/other')).catch((error) => console.log(String(error.cause ?? error).split('\\n')[0]))`)
    expect(output).toEqual([
      '{"a":1}',
      'canned',
      `UnhandledRequestError: No recorded interaction answers GET ${url}/other`,
    ])
    expect(library.answers('demo')).toEqual(['{"a":1}'])
  })
})

test('functions of node:http2 that are wrapped after the import do not see our own sessions', async () => {
  const output = await outputOf(`
    const http2 = require('node:http2')
    const calls = []
    for (const name of ['connect', 'createServer']) {
      const original = http2[name]
      http2[name] = (...args) => (calls.push(name), original(...args))
    }
    vcr.stubRequest('get', /./).toReturn({ body: 'canned' })
    const session = http2.connect('http://127.0.0.1:1')
    console.log(String(await session.request().toArray()))
    session.close()
    console.log(calls.join())`)
  expect(output).toEqual(['canned', 'connect'])
})
