import { once } from 'node:events'
import net from 'node:net'
import tls from 'node:tls'
import { insertCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { causeOf } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { certificates, closedUrl, listen, readAll, startServer } from '../support/servers.js'

temporaryLibrary()

describe('other sockets are untouched', () => {
  test('raw TCP in which the server speaks first', async () => {
    const server = await listen(net.createServer((socket) => socket.end('220 hello')))
    insertCassette('demo', { record: 'none' })
    const socket = net.connect(server.port, '127.0.0.1')
    expect(Object.getPrototypeOf(socket)).toBe(net.Socket.prototype)
    expect(String(await readAll(socket))).toBe('220 hello')
  })

  test('raw TLS, with the real certificate', async () => {
    const server = await listen(tls.createServer(certificates.trusted, (socket) => socket.pipe(socket)))
    insertCassette('demo', { record: 'none' })
    const socket = tls.connect(server.port, '127.0.0.1')
    await once(socket, 'secureConnect')
    expect(socket.getPeerCertificate().subject.CN).toBe('trusted')
    expect(String(await readAll(socket.end('echo')))).toBe('echo')
  })

  test('a closed port still refuses', async () => {
    const { port } = new URL(await closedUrl())
    insertCassette('demo')
    expect((await once(net.connect(Number(port), '127.0.0.1'), 'error'))[0].code).toBe('ECONNREFUSED')
  })

  test('also right beside a fetch to the same port', async () => {
    const server = await startServer()
    insertCassette('demo', { record: 'none' })
    const refused = causeOf(fetch(server.url))
    const socket = net.connect(server.port, '127.0.0.1')
    expect(Object.getPrototypeOf(socket)).toBe(net.Socket.prototype)
    socket.destroy()
    await refused
  })
})
