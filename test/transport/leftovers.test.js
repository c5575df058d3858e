// What stays on an agent, a pool or a session after the eject keeps a whole test file of Jest in memory.
import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import https from 'node:https'
import { useCassette } from 'cassette-vcr'
import * as undici from 'undici'
import undici5 from 'undici5'
import undici6 from 'undici6'
import { expect, onTestFinished, test, vi } from 'vitest'
import { temporaryLibrary } from '../support/library.js'
import { certificates, listen, startServer } from '../support/servers.js'

const library = temporaryLibrary()

const startHttp2 = () =>
  listen(
    http2.createSecureServer(certificates.trusted, (_, response) => response.end('ok')),
    { scheme: 'https' },
  )

test.each([
  ['http', http],
  ['https', https],
])("an %s agent's pool is used within a cassette, and keeps no socket that we have used", async (name, client) => {
  const server = await startServer(undefined, { tls: name === 'https' })
  const agent = new client.Agent({ keepAlive: true })
  const get = async () => (await once(client.get(server.url, { agent }), 'response'))[0].toArray()
  const pooled = () => Object.values(agent.freeSockets).flat()
  await useCassette('demo', async () => {
    for (let count = 0; count < 2; count++) await get().then(() => vi.waitUntil(() => pooled().length, { interval: 1 }))
  })
  expect([server.connections, pooled().filter(({ destroyed }) => !destroyed)]).toEqual([1, []])
})

test("undici's pool keeps no HTTP/2 connection of ours, and goes on working", async () => {
  const { url } = await startHttp2()
  const client = new undici.Client(url, { allowH2: true })
  onTestFinished(() => client.destroy())
  const get = async () => (await client.request({ path: '/', method: 'GET' })).body.text()
  for (const name of ['a', 'b']) await useCassette(name, get)
  await vi.waitUntil(() => !client.stats.connected, { interval: 1 })
  expect([await get(), library.answers('a'), library.answers('b')]).toEqual(['ok', ['ok'], ['ok']])
})

test.each([
  [5, undici5],
  [6, undici6],
])('undici %i goes on working over HTTP/2 from one cassette to the next', async (_, { Client }) => {
  const client = new Client((await startHttp2()).url, { allowH2: true })
  onTestFinished(() => client.destroy())
  const get = async () => (await client.request({ path: '/', method: 'GET' })).body.text()
  for (const name of ['a', 'b', 'a']) expect(await useCassette(name, get)).toBe('ok')
})

test('an HTTP/2 session from before the insert is left as it was', async () => {
  const session = http2.connect((await startHttp2()).url)
  onTestFinished(() => session.destroy())
  const get = () => session.request().toArray()
  await get()
  const state = () => [Object.keys(session), session.eventNames().map((name) => session.listeners(name))]
  const before = [state(), session.getMaxListeners()]
  await useCassette('demo', () => Promise.all(Array.from({ length: 12 }, get)))
  await vi.waitFor(() => expect([state(), session.getMaxListeners()]).toEqual(before), { interval: 1 })
  expect(library.warnings).toEqual([])
})
