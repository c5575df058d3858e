import { once } from 'node:events'
import http from 'node:http'
import { configure, insertCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { rejection } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { readAll, startServer } from '../support/servers.js'

temporaryLibrary()

describe('what cannot be recorded', () => {
  const upgrade = (url) => once(http.get(url, { headers: { Connection: 'Upgrade', Upgrade: 'tcp' } }), 'upgrade')

  async function upgradingServer() {
    const server = await startServer()
    server.server.on(
      'upgrade',
      (_, socket) =>
        socket.write('HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\n') && socket.pipe(socket),
    )
    return server
  }

  test('is refused clearly, also while recording', async () => {
    const server = await upgradingServer()
    insertCassette('demo')
    expect((await rejection(upgrade(server.url))).message).toContain(
      'an upgrade to another protocol cannot be recorded',
    )
    const tunnel = http.request(server.url, { method: 'CONNECT', path: 'localhost:1' }).end()
    expect((await once(tunnel, 'error'))[0].message).toContain(
      'a CONNECT tunnel that is opened by hand cannot be recorded',
    )
    expect(server.connections).toBe(0)
  })

  test('works when its host is ignored', async () => {
    const server = await upgradingServer()
    configure({ ignoreLocalhost: true })
    insertCassette('demo')
    const [, socket] = await upgrade(server.url)
    expect(String(await readAll(socket.end('both ways')))).toBe('both ways')
  })
})
