import diagnostics from 'node:diagnostics_channel'
import { inspect } from 'node:util'
import { gzipSync } from 'node:zlib'
import { ejectCassette, insertCassette, requestHistory, resetStubs, useCassette } from 'cassette-vcr'
import { expect, onTestFinished, test, vi } from 'vitest'
import { causeOf, text } from '../support/clients.js'
import { cassetteOf, temporaryLibrary } from '../support/library.js'
import { runScript } from '../support/processes.js'
import { startServer } from '../support/servers.js'
import { expectSameThreeWays } from './compare.js'
import { fetchThroughSocket, takesShortcut } from './shortcut.js'

const library = temporaryLibrary()
const URL_1 = 'http://127.0.0.1:20001/a'

const thrownBy = async (task) => {
  try {
    await task()
    return 'nothing'
  } catch (error) {
    return `${error.name}: ${error.message}`
  }
}

test.each([
  ['plain', (response) => response.setHeader('Set-Cookie', ['a=1', 'b=2']).setHeader('X-Twice', [1, 2]).end('{"a":1}')],
  ['compressed', (response) => response.setHeader('Content-Encoding', 'gzip').end(gzipSync('{"a":1}'))],
  ['empty', (response) => response.writeHead(404, 'Not Here').end()],
])('all that a %s response shows is as it is live', async (_, respond) => {
  const server = await startServer((request, response) => respond(response.setHeader('Content-Type', 'text/x-a')))
  const shortcuts = []
  await expectSameThreeWays(server, async () => {
    let response
    performance.clearResourceTimings()
    shortcuts.push(await takesShortcut(async () => (response = await fetch(`${server.url}/a?b=é`))))
    const copy = response.clone()
    const blob = await copy.clone().blob()
    const reader = copy.body.getReader({ mode: 'byob' })
    return {
      shown: inspect(response),
      keys: Object.keys(response),
      isResponse: response.constructor === Response,
      copy: [copy.url, copy.type, copy.ok, copy.headers.getSetCookie(), blob.type, blob.size],
      bytes: [...(await reader.read(new Uint8Array(100))).value],
      changes: [await thrownBy(() => response.headers.set('a', 'b')), await thrownBy(() => copy.headers.delete('a'))],
      text: await response.text(),
      again: [await thrownBy(() => response.json()), await thrownBy(() => response.clone())],
      timings: await vi.waitUntil(() => performance.getEntriesByType('resource')[0]?.name),
      name: [fetch.name, fetch.length],
    }
  })
  expect([shortcuts[0], shortcuts[2]]).toEqual([false, true])
})

test.each([
  [URL_1, undefined],
  ['https://localhost:20001/é?a=b c', { headers: { 'X-Key': 'k', Accept: 'a/b', 'If-None-Match': '"1"' } }],
  [URL_1, { method: 'DELETE' }],
  [`${URL_1}/./b/../%2e/c`, undefined],
  [`${URL_1}//b.c/?d=%20&e`, undefined],
  [URL_1, { method: 'POST', body: 'é' }],
  [URL_1, { method: 'PATCH', body: '{}', headers: { 'Content-Type': 'application/json', 'user-agent': 'me' } }],
])('%s %j is the same request on both ways', async (url, init) => {
  library.write('demo', cassetteOf({ uri: new URL(url).href, method: init?.method }))
  const seen = []
  for (const isShort of [true, false]) {
    resetStubs()
    await useCassette('demo', async () => {
      const send = isShort ? fetch : fetchThroughSocket
      expect(await takesShortcut(async () => (await send(url, init)).text())).toBe(isShort)
      seen.push(requestHistory().map((request) => ({ ...request, headers: [...request.headers] })))
    })
  }
  expect(seen[0]).toHaveLength(1)
  expect(seen[0]).toEqual(seen[1])
})

test("a dispatcher of the user's own is asked, as an option and as the global one", async () => {
  library.write('demo', cassetteOf({ uri: URL_1 }))
  insertCassette('demo')
  const dispatcher = {
    dispatch() {
      throw new Error('mine')
    },
  }
  expect((await causeOf(fetch(URL_1, { dispatcher }))).message).toBe('mine')
  for (const version of [1, 2]) {
    const key = Symbol.for(`undici.globalDispatcher.${version}`)
    const before = globalThis[key]
    onTestFinished(() => void (globalThis[key] = before))
    globalThis[key] = dispatcher
  }
  expect((await causeOf(fetch(URL_1))).message).toBe('mine')
})

test.each(['agent', 'Object.getPrototypeOf(agent)', 'Object.getPrototypeOf(Object.getPrototypeOf(agent))'])(
  'a wrapper around dispatch on %s sees every replay',
  async (owner) => {
    library.write('demo', cassetteOf({ uri: URL_1 }, { uri: URL_1 }))
    const source = `
      new Headers()
      const agent = globalThis[Symbol.for('undici.globalDispatcher.2')] ?? globalThis[Symbol.for('undici.globalDispatcher.1')]
      const { dispatch } = agent
      let calls = 0
      ${owner}.dispatch = function (...args) { calls += this === agent; return dispatch.apply(this, args) }
      await vcr.useCassette('demo', async () => { for (const url of ['${URL_1}', '${URL_1}']) await (await fetch(url)).text() })
      console.log(calls)`
    expect((await runScript(library.root, source)).stdout).toBe('2\n')
  },
)

test.each(['create', 'headers'])('a subscriber to undici:request:%s hears of a replay', async (event) => {
  library.write('demo', cassetteOf({ uri: URL_1 }))
  const listener = vi.fn()
  diagnostics.subscribe(`undici:request:${event}`, listener)
  onTestFinished(() => diagnostics.unsubscribe(`undici:request:${event}`, listener))
  await useCassette('demo', () => text(URL_1))
  expect(listener).toHaveBeenCalledOnce()
})

test('a request does not overtake an earlier one that goes the long way', async () => {
  library.write('demo', cassetteOf(...['1', '2', '3'].map((body) => ({ uri: URL_1, body }))))
  insertCassette('demo')
  const long = (url) => fetchThroughSocket(url).then((response) => response.text())
  expect(await Promise.all([text(URL_1), long(URL_1), text(URL_1)])).toEqual(['1', '2', '3'])
})

test('what fetch refuses stays refused, though the cassette has an answer', async () => {
  library.write('demo', cassetteOf({ uri: 'http://127.0.0.1:6000/' }, { uri: URL_1 }))
  insertCassette('demo')
  expect((await causeOf(fetch('http://127.0.0.1:6000/'))).message).toBe('bad port')
  // oxlint-disable-next-line unicorn/no-invalid-fetch-options
  await expect(fetch(URL_1, { body: 'x' })).rejects.toThrow('cannot have body')
  await expect(fetch(URL_1, { headers: { 'a b': 'c' } })).rejects.toThrow('invalid header name')
})

test('ejecting waits for a chain of requests that nobody awaits, and puts fetch back', async () => {
  library.write('demo', cassetteOf(...['1', '2'].map((body) => ({ uri: URL_1, body }))))
  insertCassette('demo', { allowUnusedInteractions: false })
  const chain = text(URL_1).then(() => text(URL_1))
  await ejectCassette()
  expect(await chain).toBe('2')
  expect(fetch).toBe(fetchThroughSocket)
})
