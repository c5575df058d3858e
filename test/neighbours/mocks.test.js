// What another mock answers is its own, and what it lets pass is ours.
import { describe, expect, test } from 'vitest'
import { temporaryLibrary } from '../support/library.js'
import { startServer } from '../support/servers.js'
import { runBeside } from './helpers.js'

const library = temporaryLibrary()
const MISS = 'ERR_CASSETTE_UNHANDLED_REQUEST'

const msw = (name) => `
  const [{ http: on, passthrough }, { setupServer }] = await Promise.all([import('${name}'), import('${name}/node')])
  const mock = setupServer(on.get(base + '/theirs', () => new Response('mocked')), on.all('*', () => passthrough()))
  mock.listen()
  return () => mock.close()`

const nock = (name) => `
  const { default: nock } = await import('${name}')
  nock(base, { allowUnmocked: true }).persist().get('/theirs').reply(200, 'mocked')
  return () => nock.restore()`

const mockAgent = `
  const { MockAgent, getGlobalDispatcher, setGlobalDispatcher } = await import('undici')
  const [before, mock] = [getGlobalDispatcher(), new MockAgent()]
  mock.get(base).intercept({ path: '/theirs' }).reply(200, 'mocked').persist()
  setGlobalDispatcher(mock)
  return () => setGlobalDispatcher(before)`

/** Each starts the tool, and returns the function that stops it. */
const TOOLS = [
  { name: 'msw2', start: msw('msw2') },
  { name: 'msw3', start: msw('msw3'), node: 22 },
  { name: 'nock14', start: nock('nock14') },
  { name: 'nock15', start: nock('nock15'), node: 22 },
  { name: 'undici', start: mockAgent, clients: ['fetch'] },
].filter(({ node = 20 }) => parseInt(process.versions.node) >= node)

const CASES = TOOLS.flatMap(({ name, start, clients = ['fetch', 'http'] }) =>
  clients.flatMap((client) => [false, true].map((tls) => [name, client, tls, start])),
)

describe.each(CASES)('%s, with %s, TLS: %s', (name, client, tls, start) => {
  const startEcho = () => startServer(({ url }, response, body) => response.end(`real ${url}${body}`), { tls })
  const run = (server, source) =>
    runBeside(
      library,
      [name],
      `const base = '${server.url}'
       const start = async () => { ${start} }
       const get = (path, init) => clients.${client}(base + path, init)
       const both = async () => [await get('/theirs'), await get('/ours', { method: 'POST', body: '!' }), await get('/theirs')]
       ${source}`,
    )
  const BOTH = ['mocked', 'real /ours!', 'mocked']

  test('started before the insert', async () => {
    const server = await startEcho()
    const recording = await run(
      server,
      `const stop = await start()
       const before = await both()
       const inside = await vcr.useCassette('demo', both)
       const after = await both()
       stop()
       print([before, inside, after, await vcr.useCassette('alone', () => get('/theirs'))])`,
    )
    expect(recording).toEqual({ printed: [BOTH, BOTH, BOTH, 'real /theirs'], warnings: [] })
    expect([library.answers('demo'), library.answers('alone'), server.requests.length]).toEqual([
      ['real /ours!'],
      ['real /theirs'],
      4,
    ])

    const replay = await run(
      server,
      `await start()
       print(await vcr.useCassette('demo', { record: 'none' }, async () => [await both(), await codeOf(get('/new'))]))`,
    )
    expect([replay.printed, server.requests.length]).toEqual([[BOTH, MISS], 4])
  })

  test('started and stopped inside it', async () => {
    const server = await startEcho()
    const source = `
      print(await vcr.useCassette('demo', async () => {
        const before = await get('/before')
        const stop = await start()
        const beside = await both()
        stop()
        return [before, beside, await get('/theirs')]
      }))`
    const expected = { printed: ['real /before', BOTH, 'real /theirs'], warnings: [] }
    expect(await run(server, source)).toEqual(expected)
    expect(library.answers('demo')).toEqual(['real /before', 'real /ours!', 'real /theirs'])
    await server.stop()
    expect(await run(server, source)).toEqual(expected)
  })

  test('started inside it and stopped after it', async () => {
    const server = await startEcho()
    const { printed } = await run(
      server,
      `const stop = await vcr.useCassette('demo', async () => { const stop = await start(); await both(); return stop })
       const after = await both()
       stop()
       print([after, await get('/theirs'), await vcr.useCassette('closed', { record: 'none' }, () => codeOf(get('/theirs')))])`,
    )
    expect(printed).toEqual([BOTH, 'real /theirs', MISS])
  })
})

test('a mock that was there before this package was loaded does not blind it', async () => {
  const server = await startServer()
  const { printed } = await runBeside(
    library,
    ['nock14'],
    `const { request } = http
     const { default: nock } = await import('nock14')
     const { useCassette } = await import('cassette-vcr')
     const unmocked = () => new Promise((resolve, reject) => request('${server.url}', resolve).on('error', reject).end())
     const all = () => Promise.all([clients.fetch('${server.url}'), clients.http('${server.url}'), unmocked()].map(codeOf))
     print(await useCassette('demo', { record: 'none' }, all))`,
    { importsPackage: false },
  )
  expect([printed, server.connections]).toEqual([[MISS, MISS, MISS], 0])
})

test('a mock whose answers look like the network is named, once', async () => {
  const { printed, warnings } = await runBeside(
    library,
    [],
    `const { Duplex } = await import('node:stream')
     class PretendSocket extends Duplex {
       _read() {}
       _write(chunk, encoding, done) {
         done()
         setImmediate(() => this.push('HTTP/1.1 200 OK\\r\\nConnection: close\\r\\nContent-Length: 2\\r\\n\\r\\nok'))
       }
     }
     const get = () => clients.http('http://localhost:1/', { createConnection: () => new PretendSocket() })
     print(await vcr.useCassette('demo', async () => [await get(), await get()]))`,
  )
  expect([printed, warnings]).toEqual([['ok', 'ok'], [expect.stringMatching(/PretendSocket.*demo\.yml/)]])
})
