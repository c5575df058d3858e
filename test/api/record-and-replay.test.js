import { randomBytes } from 'node:crypto'
import fs from 'node:fs'
import {
  currentCassette,
  ejectCassette,
  insertCassette,
  readCassette,
  turnedOff,
  useCassette,
  useCassettes,
} from 'cassette-vcr'
import { load } from 'js-yaml'
import { describe, expect, test } from 'vitest'
import { causeOf, nodeRequest, rejection, text } from '../support/clients.js'
import { recordThenReplay, temporaryLibrary } from '../support/library.js'
import { runScript } from '../support/processes.js'
import { expectNoConnection, startServer } from '../support/servers.js'

const library = temporaryLibrary()

const CLIENTS = {
  fetch: async (url, init) => Buffer.from(await (await fetch(url, init)).arrayBuffer()),
  'node:http': async (url, init) => (await nodeRequest(url, init)).body,
}

describe.each(Object.keys(CLIENTS))('%s', (client) => {
  describe.each([false, true])('with TLS: %s', (tls) => {
    test('replays every method', async () => {
      const server = await startServer(undefined, { tls })
      const { recorded, replayed } = await recordThenReplay(server, async () => {
        const answers = []
        for (const method of ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'PURGE']) {
          const body = /^P[OUA][^R]/.test(method) ? 'héllo ✓' : undefined
          answers.push(String(await CLIENTS[client](`${server.url}/a?b=c`, { method, body })))
        }
        return answers
      })
      expect(recorded.slice(0, 3)).toEqual(['1 GET /a?b=c', '', '3 POST /a?b=c héllo ✓'])
      expect(recorded[7]).toBe('8 PURGE /a?b=c')
      expect(replayed).toEqual(recorded)
    })

    test('replays binary bodies byte for byte', async () => {
      const body = randomBytes(300_000)
      const server = await startServer((_, response, received) => response.end(received), { tls })
      const { recorded, replayed } = await recordThenReplay(
        server,
        () => CLIENTS[client](server.url, { method: 'PUT', body }),
        {
          matchRequestsOn: ['method', 'uri', 'body'],
        },
      )
      expect([recorded.equals(body), replayed.equals(body)]).toEqual([true, true])
    })
  })
})

describe('insertCassette and ejectCassette', () => {
  test("write Ruby VCR's layout, before eject returns", async () => {
    const server = await startServer((_, response) => response.setHeader('X-Id', '089').end('{"id": 9007199254740993}'))
    const cassette = insertCassette('users/one', { prettyJson: false })
    await text(`${server.url}/users/1`)
    const ejected = ejectCassette()

    expect(load(library.read('users/one'))).toMatchObject({
      format_version: 1,
      recorded_with: expect.stringMatching(/^cassette-vcr \d/),
      http_interactions: [
        {
          request: { method: 'get', uri: `${server.url}/users/1`, body: { encoding: 'UTF-8', string: '' } },
          response: {
            status: { code: 200, message: 'OK' },
            headers: { 'X-Id': ['089'] },
            body: { string: '{"id": 9007199254740993}' },
          },
          recorded_at: expect.stringMatching(/ GMT$/),
        },
      ],
    })
    expect(await ejected).toBe(cassette)
  })

  test('describe the cassette', async () => {
    const server = await startServer()
    const first = insertCassette('about', { metadata: { ticket: 7 } })
    expect(first).toMatchObject({
      name: 'about',
      path: library.file('about'),
      isRecording: true,
      originallyRecordedAt: undefined,
    })
    await text(server.url)
    expect(first.interactions).toMatchObject([
      { request: { method: 'GET', uri: `${server.url}/` }, response: { status: 200 } },
    ])
    first.metadata.seed = 42
    await ejectCassette()

    const second = insertCassette('about')
    expect(currentCassette()).toBe(second)
    expect(second).toMatchObject({ isRecording: false, metadata: { ticket: 7, seed: 42 } })
    expect(Math.abs(second.originallyRecordedAt - Date.now())).toBeLessThan(60_000)
    expect(readCassette(second.path)).toMatchObject({
      metadata: { seed: 42 },
      interactions: [{ response: { status: 200 } }],
    })
  })

  test('give out copies, which cannot change what replays', async () => {
    const server = await startServer()
    await useCassette('copies', () => text(server.url))
    insertCassette('copies').interactions[0].response.body.fill('x')
    expect(await text(server.url)).toBe('1 GET /')
  })

  test('eject with nothing inserted resolves to undefined', async () => {
    expect(await ejectCassette()).toBeUndefined()
    expect(currentCassette()).toBeUndefined()
  })

  test('import and require share one state', async () => {
    const { stdout } = await runScript(
      library.root,
      `import { createRequire } from 'node:module'
       const required = createRequire(import.meta.url)('cassette-vcr')
       vcr.insertCassette('shared')
       console.log(required.currentCassette().name, required.CassetteError === vcr.CassetteError)
       await required.ejectCassette()`,
    )
    expect(stdout).toBe('shared true\n')
  })
})

describe('nested cassettes', () => {
  async function recordOuter() {
    const server = await startServer()
    await useCassette('outer', () => text(`${server.url}/outer`))
    return server
  }

  test('only the innermost records, and a miss falls outward', async () => {
    const server = await recordOuter()
    insertCassette('outer')
    const answers = await useCassette('inner', async () => [
      await text(`${server.url}/outer`),
      await text(`${server.url}/inner`),
    ])
    expect(answers).toEqual(['1 GET /outer', '2 GET /inner'])
    expect(library.answers('inner')).toEqual(['2 GET /inner'])
    expect(currentCassette().name).toBe('outer')
  })

  test('exclusive hides the outer ones', async () => {
    const server = await recordOuter()
    insertCassette('outer')
    insertCassette('inner', { exclusive: true })
    expect(await text(`${server.url}/outer`)).toBe('2 GET /outer')
  })

  test('an outer one that records does not open the network for an inner one that does not', async () => {
    const server = await startServer()
    insertCassette('outer')
    insertCassette('inner', { record: 'none' })
    expect((await causeOf(fetch(server.url))).code).toBe('ERR_CASSETTE_UNHANDLED_REQUEST')
    expect(server.connections).toBe(0)
  })

  test('useCassettes makes the first one the innermost', async () => {
    const server = await recordOuter()
    const names = await useCassettes(['inner', { name: 'outer', options: { record: 'none' } }], async (cassettes) => {
      await expectNoConnection(() => text(`${server.url}/outer`))
      await text(`${server.url}/new`)
      return cassettes.map(({ name }) => name)
    })
    expect(names).toEqual(['inner', 'outer'])
    expect(library.answers('inner')).toEqual(['2 GET /new'])
  })

  test('a name cannot be in twice', () => {
    insertCassette('twice')
    expect(() => insertCassette('twice')).toThrow("Cassette 'twice' is already inserted")
  })
})

describe('useCassette', () => {
  test('rejects with what the callback threw, and still records', async () => {
    const server = await startServer()
    const failure = new Error('assertion failed')
    const failing = useCassette('failed', async () => {
      await text(server.url)
      throw failure
    })
    expect(await rejection(failing)).toBe(failure)
    expect(library.answers('failed')).toEqual(['1 GET /'])
  })

  test('a cassette that one callback inserts is not seen by a concurrent one', async () => {
    const server = await startServer()
    const first = useCassette('first', async () => {
      insertCassette('private')
      await text(`${server.url}/private`)
      await ejectCassette()
    })
    await Promise.all([first, useCassette('second', () => text(`${server.url}/second`))])
    expect(library.files()).toEqual(['private.yml', 'second.yml'])
    expect(library.interactions('second')).toMatchObject([{ request: { uri: `${server.url}/second` } }])
  })
})

test('turnedOff lets its own requests through unrecorded, and no later ones', async () => {
  const server = await startServer()
  insertCassette('off', { record: 'none' })
  expect(await turnedOff(() => text(server.url))).toBe('1 GET /')
  expect(String((await turnedOff(() => nodeRequest(server.url))).body)).toBe('2 GET /')
  expect((await causeOf(fetch(server.url))).code).toBe('ERR_CASSETTE_UNHANDLED_REQUEST')
  await ejectCassette()
  expect(fs.readdirSync(library.dir)).toEqual([])
})
