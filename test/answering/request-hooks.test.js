import { configure, ejectCassette, insertCassette, useCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { causeOf, post, text } from '../support/clients.js'
import { recordThenReplay, temporaryLibrary } from '../support/library.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()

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
    await useCassette('demo', () => causeOf(post(`${server.url}/other`, 'y')))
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
    await expect(useCassette('demo', { hooks }, () => text(server.url).catch(() => {}))).rejects.toThrow(message)
  })
})
