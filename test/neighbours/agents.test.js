// Agents that choose a proxy, for the whole process or for each request.
import { once } from 'node:events'
import http from 'node:http'
import net from 'node:net'
import { useCassette } from 'cassette-vcr'
import { HttpProxyAgent } from 'http-proxy-agent'
import { describe, expect, test } from 'vitest'
import { expectSameThreeWays } from '../differential/compare.js'
import { nodeRequest, rejection } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { listen, readAll, startServer } from '../support/servers.js'
import { runBeside } from './helpers.js'

const library = temporaryLibrary()
const answering = (name) => startServer((_, response) => response.setHeader('Connection', 'close').end(name))

test('with global-agent, fetch stays direct and node:http goes to the proxy', async () => {
  const [server, proxy] = [await answering('direct'), await answering('proxied')]
  const source = `
    ;(await import('global-agent')).bootstrap()
    const init = { headers: { authorization: 'Bearer made-up-token' } }
    const both = async () => [await clients.fetch('${server.url}/a', init), await clients.http('${server.url}/b')]
    print(await vcr.useCassette('demo', both))`
  const run = () => runBeside(library, ['global-agent'], source, { env: { GLOBAL_AGENT_HTTP_PROXY: proxy.url } })
  const expected = { printed: ['direct', 'proxied'], warnings: [] }
  expect(await run()).toEqual(expected)
  expect([server, proxy].map(({ requests }) => requests.map(({ url }) => url))).toEqual([['/a'], [`${server.url}/b`]])
  await Promise.all([server.stop(), proxy.stop()])
  expect(await run()).toEqual(expected)
})

const later = (task) => void setTimeout(() => task(), 5)

/** Each sends all to the proxy. */
const OTHER_AGENTS = {
  'http-proxy-agent': ({ url }) => new HttpProxyAgent(url),
  'an agent that connects at once': ({ port }) => ({
    addRequest: (request) => request.onSocket(net.connect(port, '127.0.0.1')),
  }),
  'an agent that connects later': ({ port }) => ({
    addRequest: (request) => later(() => request.onSocket(net.connect(port, '127.0.0.1'))),
  }),
}

describe.each(Object.entries(OTHER_AGENTS))('a subclass that hands some hosts to %s', (_, makeOther) => {
  class Choosing extends http.Agent {
    constructor(proxy) {
      super()
      this.other = makeOther(proxy)
    }

    addRequest(request, options) {
      request.setHeader('X-Signed', 'yes')
      if (options.host === '127.0.0.1') super.addRequest(request, options)
      else this.other.addRequest(request, options)
    }
  }

  const ask = async (url, proxy) => String((await nodeRequest(url, { agent: new Choosing(proxy) })).body)

  test('connects nowhere under mode none', async () => {
    const [server, proxy] = [await answering('direct'), await answering('proxied')]
    for (const url of [server.url, 'http://localhost:1/']) {
      const error = await useCassette('demo', { record: 'none' }, () => rejection(ask(url, proxy)))
      expect(error.message).toContain('No recorded interaction answers')
    }
    expect([server.connections, proxy.connections]).toEqual([0, 0])
  })

  test('records and replays both', async () => {
    const [server, proxy] = [await answering('direct'), await answering('proxied')]
    const both = { requests: proxy.requests, stop: () => Promise.all([server.stop(), proxy.stop()]) }
    const seen = await expectSameThreeWays(both, async () => [
      await ask(server.url, proxy),
      await ask('http://localhost:1/', proxy),
    ])
    expect([seen, library.warnings]).toEqual([['direct', 'proxied'], []])
  })
})

test('a subclass that works on the request runs on replay, however it calls its base class', async () => {
  const server = await startServer(({ headers }, response) => response.end(headers['x-signed']))
  function Signing() {
    http.Agent.call(this)
  }
  Object.setPrototypeOf(Signing.prototype, http.Agent.prototype)
  Signing.prototype.addRequest = function (request, options) {
    request.setHeader('X-Signed', 'yes').on('response', () => (this.sawResponse = true))
    later(() => http.Agent.prototype.addRequest.call(this, request, options))
  }
  const seen = await expectSameThreeWays(server, async () => {
    const agent = new Signing()
    return [String((await nodeRequest(server.url, { agent })).body), agent.sawResponse]
  })
  expect(seen).toEqual(['yes', true])
})

const agentThat = (addRequest) => Object.assign(new http.Agent(), { addRequest })

test('an agent that waits for its connection replays, and sends nothing on it', async () => {
  const proxy = await answering('proxied')
  const agent = agentThat((request) => {
    const socket = net.connect(proxy.port, '127.0.0.1', () => request.onSocket(socket))
  })
  const ask = () => useCassette('demo', async () => String((await nodeRequest('http://localhost:1/', { agent })).body))
  expect([await ask(), await ask(), proxy.requests.length]).toEqual(['proxied', 'proxied', 1])
  await proxy.stop()
  expect(await ask()).toBe('proxied')
})

test.each([false, true])('a database connection that an agent opens works, if it waits for it: %s', async (waits) => {
  const [server, database] = [await answering('ok'), await listen(net.createServer((socket) => socket.end('+OK')))]
  for (const record of ['once', 'none']) {
    let socket
    const agent = agentThat(async (request, options) => {
      socket = net.connect(database.port, '127.0.0.1')
      if (waits) await once(socket, 'connect')
      http.Agent.prototype.addRequest.call(agent, request, options)
    })
    const both = async () => [String((await nodeRequest(server.url, { agent })).body), String(await readAll(socket))]
    expect(await useCassette('demo', { record }, both), record).toEqual(['ok', '+OK'])
  }
  expect(server.connections).toBe(1)
})

test('an agent that throws holds up no eject', async () => {
  const agent = agentThat(() => {
    throw new Error('not on the list')
  })
  const ask = () => rejection(nodeRequest('http://localhost:1/', { agent }))
  expect((await useCassette('demo', { ejectTimeout: '1m' }, ask)).message).toBe('not on the list')
})
