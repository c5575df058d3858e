import { pathToFileURL } from 'node:url'
import {
  configure,
  ConfigurationError,
  currentCassette,
  ejectCassette,
  header,
  insertCassette,
  resetConfiguration,
  useCassette,
} from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { causeOf, post, text } from '../support/clients.js'
import { cassetteOf, recordThenReplay, temporaryLibrary } from '../support/library.js'
import { runScript } from '../support/processes.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()

test.each([
  [() => configure({ cassetteDir: 'x' }), "Unknown setting 'cassetteDir'. Did you mean 'cassetteLibraryDir'?"],
  [() => configure({ hooks: { beforeRecrod() {} } }), "Unknown hook 'beforeRecrod'. Did you mean 'beforeRecord'?"],
  [
    () => configure({ defaultCassetteOptions: { matchRequestsOn: ['url'] } }),
    "Unknown matcher 'url'. Did you mean 'uri'?",
  ],
  [() => configure({ ignoreLocalhost: 'yes' }), "ignoreLocalhost must be true or false, but is 'yes'."],
  [() => insertCassette('a', { match_requests_on: [] }), "Did you mean 'matchRequestsOn'?"],
  [
    () => insertCassette('a', { record: 'new_episode' }),
    "Unknown record mode 'new_episode'. Did you mean 'new_episodes'?",
  ],
  [() => insertCassette('a', { matchRequestsOn: ['boddy'] }), "Unknown matcher 'boddy'. Did you mean 'body'?"],
  [() => insertCassette('a', { matchRequestsOn: ['constructor'] }), "Unknown matcher 'constructor'"],
  [() => insertCassette('a', { matchRequestsOn: 'uri' }), "matchRequestsOn must be a list such as ['method', 'uri']"],
  [
    () => insertCassette('a', { reRecordInterval: '7 fortnights' }),
    "reRecordInterval must be a duration such as '30s', '12h' or '7d'",
  ],
  [() => insertCassette('a', { serializeWith: 'yml' }), "Did you mean 'yaml'?"],
  [() => insertCassette('a', { persistWith: { read() {} } }), 'persistWith.write must be a function'],
  [() => insertCassette(''), 'The name of a cassette must be a string that is not empty'],
  [() => configure({ record: 'none' }), 'Use configure({ defaultCassetteOptions: { record: … } })'],
  [() => insertCassette('a', { ignoreLocalhost: true }), 'Use configure({ ignoreLocalhost: … })'],
  [() => header(), 'The name given to header() must be a string'],
])('mistake %# throws at once', (mistake, message) => {
  expect(mistake).toThrow(ConfigurationError)
  expect(mistake).toThrow(message)
  expect(currentCassette()).toBeUndefined()
})

test('configure merges, options win over defaults, and resetConfiguration forgets', async () => {
  configure({ defaultCassetteOptions: { record: 'none' }, cassetteLibraryDir: pathToFileURL(library.root) })
  configure({ defaultCassetteOptions: { metadata: { a: 1 } } })
  expect(insertCassette('a')).toMatchObject({ isRecording: false, metadata: { a: 1 }, path: `${library.root}/a.yml` })
  expect(insertCassette('b', { record: 'once' }).isRecording).toBe(true)
  expect(insertCassette('c', { record: undefined }).isRecording).toBe(false)
  resetConfiguration()
  expect(insertCassette('d')).toMatchObject({ isRecording: true, path: `${process.cwd()}/cassettes/d.yml` })
})

describe('ignoring', () => {
  test.each([
    ['ignoreLocalhost', () => ({ ignoreLocalhost: true })],
    ['a host', () => ({ ignoreHosts: ['127.0.0.1'] })],
    ['a host and port', ({ port }) => ({ ignoreHosts: `127.0.0.1:${port}` })],
    ['a function', () => ({ ignoreRequest: ({ body }) => String(body) === 'ping' })],
  ])('%s goes live, before any stored answer, and is not recorded', async (_, setting) => {
    const server = await startServer()
    const stored = cassetteOf({ method: 'post', uri: server.url, body: 'stored' })
    library.write('tape', stored)
    configure(setting(server))
    const answer = await useCassette('tape', { record: 'new_episodes' }, () => post(server.url, 'ping'))
    expect([answer, library.read('tape')]).toEqual(['1 POST / ping', stored])
  })

  test('another port or host is not ignored', async () => {
    const server = await startServer()
    configure({ ignoreHosts: ['127.0.0.1:1', '27.0.0.1', '*.localhost'] })
    insertCassette('tape', { record: 'none' })
    expect((await causeOf(fetch(server.url))).code).toBe('ERR_CASSETTE_UNHANDLED_REQUEST')
  })
})

describe('interaction hooks', () => {
  test('beforeRecord edits and drops what is saved, and the caller sees the real response', async () => {
    const server = await startServer()
    configure({ hooks: { beforeRecord: ({ request }) => !request.uri.endsWith('/b') } })
    const beforeRecord = (interaction, cassette) => {
      if (interaction.request.uri.endsWith('/c')) interaction.ignore()
      interaction.response.body = `edited for ${cassette.name}`
      interaction.response.headers.set('X-Edited', 'yes')
    }
    const first = await useCassette('tape', { hooks: { beforeRecord } }, async () => [
      await text(`${server.url}/a`),
      await text(`${server.url}/b`),
      await text(`${server.url}/c`),
    ])
    expect(first[0]).toBe('1 GET /a')
    expect(library.answers('tape')).toEqual(['edited for tape'])
    const replayed = await useCassette('tape', () => fetch(`${server.url}/a`))
    expect([await replayed.text(), replayed.headers.get('x-edited')]).toEqual(['edited for tape', 'yes'])
  })

  test('beforePlayback edits and drops what is replayed, and the file keeps the original', async () => {
    const server = await startServer()
    library.write('tape', cassetteOf({ uri: `${server.url}/a`, body: 'a' }, { uri: `${server.url}/b`, body: 'b' }))
    const beforePlayback = ({ request, response }) => {
      response.body = 'changed'
      return request.uri.endsWith('/a')
    }
    const answers = await useCassette('tape', { record: 'new_episodes', hooks: { beforePlayback } }, async () => [
      await text(`${server.url}/a`),
      await text(`${server.url}/b`),
    ])
    expect(answers).toEqual(['changed', '1 GET /b'])
    expect(library.answers('tape')).toEqual(['a', 'b', '1 GET /b'])
  })

  test.each([
    [async () => {}, 'It must be synchronous'],
    [({ response }) => void (response.body = { a: 1 }), 'response.body must be a string or a Buffer'],
  ])('a beforeRecord that cannot work throws and writes nothing (%#)', async (beforeRecord, message) => {
    const server = await startServer()
    await expect(useCassette('tape', { hooks: { beforeRecord } }, () => text(server.url))).rejects.toThrow(message)
    expect(library.files()).toEqual([])
  })
})

describe('request hooks', () => {
  test('run in order around live, replayed and refused requests', async () => {
    const server = await startServer()
    const events = []
    configure({
      hooks: {
        beforeRequest: async ({ body }) => events.push(`before ${String(body)}`),
        aroundRequest: async (_, proceed) => events.push(`around ${(await proceed())?.status}`),
        afterRequest: [
          (_, response) => events.push(`after ${String(response?.body)}`),
          (_, __, { source }) => events.push(source),
        ],
      },
    })
    await recordThenReplay(server, () => post(server.url, 'x'))
    await useCassette('tape', () => causeOf(post(`${server.url}/other`, 'y')))
    expect(events).toEqual(
      [
        ['before x', 'around 200', 'live', 'after 1 POST / x'],
        ['before x', 'around 200', 'replayed', 'after 1 POST / x'],
        ['before y', 'around undefined', 'refused', 'after undefined'],
      ].flat(),
    )
  })

  test.each([
    ['aroundRequest', { aroundRequest: ({ uri }, proceed) => useCassette(uri.at(-1), proceed) }],
    ['beforeRequest', { beforeRequest: ({ uri }) => insertCassette(uri.at(-1)), afterRequest: () => ejectCassette() }],
  ])('%s can choose a cassette for each request', async (_, hooks) => {
    const server = await startServer((request, response) => response.end(request.url))
    configure({ hooks })
    await useCassette('outer', { record: 'none' }, () =>
      Promise.all([text(`${server.url}/a`), text(`${server.url}/b`)]),
    )
    expect([library.answers('a'), library.answers('b')]).toEqual([['/a'], ['/b']])
  })

  test.each([
    [{ beforeRequest: () => Promise.reject(new Error('hook broke')) }, 'hook broke'],
    [{ afterRequest: () => Promise.reject(new Error('hook broke')) }, 'hook broke'],
    [{ aroundRequest() {} }, 'without calling proceed()'],
  ])('a fault in one reaches the test although the app swallows it (%#)', async (hooks, message) => {
    const server = await startServer()
    await expect(useCassette('tape', { hooks }, () => text(server.url).catch(() => {}))).rejects.toThrow(message)
  })
})

test('the logger gets each decision and its reason', async () => {
  const server = await startServer()
  const lines = []
  configure({ logger: (line) => lines.push(line.replaceAll(library.file('tape'), 'FILE').replace(server.url, '')) })
  await recordThenReplay(server, () => text(server.url))
  expect(lines).toEqual([
    'inserted FILE: mode once, recording',
    'GET /: sent live, because FILE has no answer and is recording',
    'ejected FILE: saved',
    'inserted FILE: mode once, replaying',
    'GET /: replayed, because it matches #1 of FILE',
    'ejected FILE: nothing to save',
  ])
})

test('NODE_DEBUG=cassette logs to standard error', async () => {
  const script = `await vcr.useCassette('a', () => {})`
  expect((await runScript(library.root, script, { env: { NODE_DEBUG: 'cassette' } })).stderr).toMatch(
    /^CASSETTE \d+: inserted/,
  )
  expect((await runScript(library.root, script)).stderr).toBe('')
})
