// Code that a plain replay does not need loads at its first use, whatever the test has done to Node by then.
import { describe, expect, test } from 'vitest'
import { temporaryLibrary } from './support/library.js'
import { runScript } from './support/processes.js'
import { startServer } from './support/servers.js'

const library = temporaryLibrary()

const HEAD = `
  import { createRequire } from 'node:module'
  const require = createRequire(import.meta.url)
  const bundles = () => Object.keys(require.cache).flatMap((file) => /shared-(\\w+)\\.cjs$/.exec(file)?.[1] ?? []).sort().join()
  const viaFetch = async (url) => (await fetch(url, { headers: { authorization: 'Bearer made-up-for-this-test' } })).text()
  const viaHttp = (url) => new Promise((resolve) => require('node:http').get(url, (response) => resolve(response.toArray())))
`

async function outputOf(source) {
  const { stdout, stderr } = await runScript(library.root, HEAD + source)
  expect(stderr).toBe('')
  return stdout.trim().split('\n')
}

const jsonServer = () => startServer((_, response) => response.end('{"a":1}'))

test.each([
  ['viaFetch', 'library,wiring'],
  ['viaHttp', 'http1,library,wiring'],
])('a replay %s loads %s', async (client, expected) => {
  const { url } = await jsonServer()
  const source = `
    await vcr.useCassette('demo', async () => console.log(String(await ${client}('${url}'))))
    console.log(bundles())`
  expect(await outputOf(source)).toEqual(['{"a":1}', 'http1,library,recording,wiring'])
  expect(await outputOf(source)).toEqual(['{"a":1}', expected])
})

test.each(['http1', 'http2', 'recording', 'rare'])('the bundle %s can be the first to load', async (name) => {
  const [names] = await outputOf(`
    const { late } = require(Object.keys(require.cache).find((file) => file.endsWith('shared-library.cjs')))
    late.${name}.anything
    console.log(Object.keys(late).join(), Object.values(late.${name}).filter((value) => value === undefined).length, bundles())`)
  expect(names).toMatch(new RegExp(`^http1,http2,recording,rare 0 .*${name}`))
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
