import fs from 'node:fs'
import { Readable } from 'node:stream'
import { pathToFileURL } from 'node:url'
import { ejectCassette, insertCassette, stubRequest, useCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { CLIENTS } from '../differential/clients.js'
import { causeOf, nodeRequest, post, rejection, text } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { runScript } from '../support/processes.js'
import { expectNoConnection, sleep, startServer } from '../support/servers.js'

const library = temporaryLibrary()
const HERE = 'https://localhost/a'
const stub = () => stubRequest('any', HERE)

async function seen() {
  const { response, body } = await nodeRequest(HERE)
  return [response.statusCode, response.statusMessage, response.rawHeaders, String(body)]
}

test.each(Object.keys(CLIENTS))('%s gets a stub', async (name) => {
  stub().with({ body: 'ping' }).toReturnJson({ id: 1 }, { status: 201 })
  const { status, body } = await expectNoConnection(() => CLIENTS[name].send(HERE, { method: 'POST', body: 'ping' }))
  expect([status, String(body)]).toEqual([201, '{"id":1}'])
})

const CHUNKED = ['Transfer-Encoding', 'chunked']

test.each([
  ['nothing', () => ({}), [200, '', ['Content-Length', '0'], '']],
  [
    'status, text and headers',
    () => ({ status: [418, 'Short And Stout'], headers: { 'Set-Cookie': ['a=1', 'b=2'] }, body: 'é' }),
    [418, 'Short And Stout', ['Set-Cookie', 'a=1', 'Set-Cookie', 'b=2', 'Content-Length', '2'], 'é'],
  ],
  ['bytes', () => ({ body: new Uint8Array([104, 105]) }), [200, '', ['Content-Length', '2'], 'hi']],
  [
    'a file',
    () => ({ body: pathToFileURL(library.write('body.txt', 'on disk')) }),
    [200, '', ['Content-Length', '7'], 'on disk'],
  ],
  [
    'a stream as the body',
    () => ({ body: fs.createReadStream(library.write('body.txt', 'streamed')) }),
    [200, '', CHUNKED, 'streamed'],
  ],
  ['a stream', () => Readable.from(['one ', 'two']), [200, '', CHUNKED, 'one two']],
  [
    'a Response',
    () => new Response('made', { status: 202, statusText: 'Later' }),
    [202, 'Later', ['content-type', 'text/plain;charset=UTF-8', ...CHUNKED], 'made'],
  ],
  [
    'a dump',
    () => 'HTTP/1.1 404 Not Here\r\nX-A: 1\r\nContent-Length: 99\r\n\r\nline\r\n\r\nmore',
    [404, 'Not Here', ['X-A', '1', 'Content-Length', '12'], 'line\r\n\r\nmore'],
  ],
  [
    'a dump with LF, after a 100 Continue',
    () => 'HTTP/1.1 100 Continue\n\nHTTP/1.1 201 Created\nTransfer-Encoding: chunked\n\nok',
    [201, 'Created', CHUNKED, 'ok'],
  ],
  [
    'a dump of HTTP/2 in a file',
    () => fs.createReadStream(library.write('dump.txt', 'HTTP/2 200 \r\ncontent-length: 2\r\n\r\nok')),
    [200, '', ['content-length', '2'], 'ok'],
  ],
  [
    'a function',
    () =>
      async ({ method }) => ({ body: method }),
    [200, '', ['Content-Length', '3'], 'GET'],
  ],
  [
    'functions for the parts',
    () => ({ status: () => 203, headers: async () => ({ A: 1 }), body: ({ uri }) => uri.at(-1) }),
    [203, '', ['A', '1', 'Content-Length', '1'], 'a'],
  ],
])('toReturn takes %s, and answers with it again', async (_, answer, expected) => {
  stub().toReturn(answer())
  expect([await seen(), await seen()]).toEqual([expected, expected])
})

test('a dump made with --compressed is decoded by the client', async () => {
  stub().toReturn('HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\nplain')
  expect(await text(HERE)).toBe('plain')
})

test('toReturnJson takes a function, and keeps a Content-Type that is given', async () => {
  stub().toReturnJson(({ body }) => ({ got: String(body) }), {
    headers: { 'content-type': 'application/problem+json' },
  })
  const response = await fetch(HERE, { method: 'POST', body: 'x' })
  expect([response.headers.get('content-type'), await response.json()]).toEqual([
    'application/problem+json',
    { got: 'x' },
  ])
})

test('a stream reaches the client as it is written, and its failure cuts the body', async () => {
  const source = new Readable({ read() {} })
  stub().toReturn({ body: source })
  source.push('first')
  const reader = (await fetch(HERE)).body.getReader()
  expect(Buffer.from((await reader.read()).value).toString()).toBe('first')
  source.destroy(new Error('cut'))
  expect((await causeOf(reader.read())).message).toBe('cut')
})

test('a delay comes before the response', async () => {
  stub().toReturn({ delay: '100ms', body: 'response' })
  expect(await Promise.race([sleep(80).then(() => 'timer'), text(HERE)])).toBe('timer')
})

describe('errors', () => {
  class Offline extends Error {}

  test('toRaise takes an instance, a class or a message', async () => {
    const instance = new Error('mine')
    stub().toRaise(instance).toRaise(Offline).toRaise('boom')
    expect(await causeOf(fetch(HERE))).toBe(instance)
    expect(await rejection(nodeRequest(HERE))).toBeInstanceOf(Offline)
    expect((await causeOf(fetch(HERE))).message).toBe('boom')
  })

  test('toTimeout is ETIMEDOUT at once', async () => {
    stub().toTimeout()
    expect([(await causeOf(fetch(HERE))).code, (await rejection(nodeRequest(HERE))).code]).toEqual([
      'ETIMEDOUT',
      'ETIMEDOUT',
    ])
  })

  test("toHang waits for the client's timeout, and holds up neither eject nor exit", async () => {
    const script = `
      vcr.stubRequest('get', '${HERE}').toHang()
      await fetch('${HERE}', { signal: AbortSignal.timeout(100) }).catch(({ name }) => console.log(name))
      const forgotten = async () => { fetch('${HERE}'); await new Promise((resolve) => setTimeout(resolve, 50)) }
      await vcr.useCassette('demo', { ejectTimeout: '1h' }, forgotten)
      await forgotten()
      vcr.resetStubs()`
    expect(await runScript(library.root, script)).toMatchObject({ code: 0, stdout: 'TimeoutError\n', stderr: '' })
  })

  test("an exception in the user's function reaches the test, and is no 500", async () => {
    const fault = new Error('bug in the stub')
    const broken = () => {
      throw fault
    }
    stub().toReturn(broken)
    expect(await causeOf(fetch(HERE))).toBe(fault)
    expect((await rejection(useCassette('demo', () => fetch(HERE)))).message).toContain('bug in the stub')
    await expect(useCassette('demo', { failOnUnhandledRequest: true }, () => fetch(HERE).catch(() => {}))).rejects.toBe(
      fault,
    )
    stub().with(broken)
    expect(await rejection(nodeRequest(HERE))).toBe(fault)
  })
})

test('times repeats the group before it, and the last answer repeats for ever', async () => {
  stub()
    .toReturn({ body: '1' }, { body: '2' })
    .times(2)
    .toTimeout()
    .toReturn([{ body: '3' }, { body: '4' }])
  const answers = []
  for (let round = 0; round < 8; round++) answers.push(await post(HERE).catch(() => 'x'))
  expect(answers.join('')).toBe('1212x344')
})

test('a stub beats the cassette and is not recorded: the cached profile reads, and a refresh fails', async () => {
  const server = await startServer()
  let cached
  const profile = async ({ refresh = false } = {}) =>
    (cached = refresh || !cached ? await text(`${server.url}/profile`) : cached)
  await useCassette('demo', () => profile())
  cached = undefined
  const before = library.read('demo')

  insertCassette('demo', { record: 'new_episodes', allowPlaybackRepeats: true })
  expect(await profile()).toBe('1 GET /profile')
  stubRequest('any', `${server.url}/{+path}`).toTimeout()
  expect(await profile()).toBe('1 GET /profile')
  expect((await causeOf(profile({ refresh: true }))).code).toBe('ETIMEDOUT')
  await ejectCassette()
  expect([library.read('demo'), server.requests.length]).toEqual([before, 1])
})
