// Every client against every kind of exchange: live, recording and replay must not be told apart.
import { useCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { temporaryLibrary } from '../support/library.js'
import { certificates, closedUrl, expectNoConnection, startServer } from '../support/servers.js'
import { CLIENTS } from './clients.js'
import { digest, expectSameThreeWays } from './compare.js'
import { EXCHANGES, handlerFor } from './exchanges.js'

const library = temporaryLibrary()

describe.each(Object.entries(CLIENTS))('%s', (_, client) => {
  const { can } = client
  const send = (url, request) => client.send(url, request)
  const cases = Object.entries(EXCHANGES)
    .filter(([, { needs }]) => !needs || can.includes(needs))
    .flatMap(([name, exchange]) => [
      [name, exchange, false],
      ...(exchange.overTls ? [[`${name}, over TLS`, exchange, true]] : []),
    ])

  test.each(cases)('%s', async (_, exchange, tls) => {
    const server = await startServer(handlerFor(exchange), { tls })
    const seen = await expectSameThreeWays(server, () =>
      send(`${server.url}/path?q=1`, { method: 'GET', ...exchange.request?.() }),
    )

    const expected = exchange.fails ? { error: {} } : { ...exchange.expected }
    if (exchange.decoded && can.includes('decode')) expected.body = exchange.decoded
    expect(seen).toMatchObject(expected.body ? { ...expected, body: digest(expected.body) } : expected)
    expect(library.interactions('demo')).toHaveLength(exchange.hops ?? 1)
  })

  test('a refused connection', async () => {
    const url = await closedUrl()
    expect(await expectSameThreeWays(undefined, () => send(url, { method: 'GET' }))).toHaveProperty('error')
    expect(library.interactions('demo')[0].error.code).toBe('ECONNREFUSED')
  })

  test('a certificate that is not trusted', async () => {
    const server = await startServer(undefined, { tls: certificates.private })
    expect(await expectSameThreeWays(server, () => send(server.url, { method: 'GET' }))).toHaveProperty('error')
    expect(library.interactions('demo')[0].error.code).toBe('DEPTH_ZERO_SELF_SIGNED_CERT')
  })

  test('what it records, every other client replays', async () => {
    const server = await startServer(EXCHANGES.binary.serve)
    await useCassette('demo', () => send(`${server.url}/a?b=c`, { method: 'GET' }))
    await server.stop()
    for (const [name, other] of Object.entries(CLIENTS)) {
      const { body } = await expectNoConnection(() =>
        useCassette('demo', () => other.send(`${server.url}/a?b=c`, { method: 'GET' })),
      )
      expect(digest(body), name).toBe(digest(EXCHANGES.binary.expected.body))
    }
  })
})
