// TLS settings, failures, proxies and Unix sockets.
import { once } from 'node:events'
import http from 'node:http'
import https from 'node:https'
import net from 'node:net'
import path from 'node:path'
import axios from 'axios'
import { useCassette } from 'cassette-vcr'
import got from 'got'
import { HttpProxyAgent } from 'http-proxy-agent'
import { HttpsProxyAgent } from 'https-proxy-agent'
import * as undici from 'undici'
import { describe, expect, test } from 'vitest'
import { causeOf, nodeRequest, text } from '../support/clients.js'
import { recordThenReplay, temporaryLibrary } from '../support/library.js'
import { certificates, closedUrl, listen, startServer } from '../support/servers.js'
import { expectSameThreeWays } from './compare.js'

const library = temporaryLibrary()
const viaNode = async (url, options) => String((await nodeRequest(url, options)).body)
const viaUndici = async (url, dispatcher, options) =>
  (await undici.request(url, { dispatcher, ...options })).body.text()

const WITH_SETTINGS = {
  'node:https options': (url, settings) => viaNode(url, settings),
  'https.Agent': (url, settings) => viaNode(url, { agent: new https.Agent(settings) }),
  'undici Agent': (url, settings) => viaUndici(url, new undici.Agent({ connect: settings })),
}

const toLoopback = (_, { all }, done) =>
  all ? done(null, [{ address: '127.0.0.1', family: 4 }]) : done(null, '127.0.0.1', 4)

describe.each(Object.entries(WITH_SETTINGS))('%s', (_, send) => {
  test("uses the client's CA, certificate and lookup", async () => {
    const tls = { ...certificates.named, ca: certificates.client.cert, requestCert: true }
    const server = await startServer(
      ({ socket }, response) => response.end(`${socket.getPeerCertificate().subject.CN} to ${socket.servername}`),
      { tls },
    )
    const settings = { ca: certificates.named.cert, ...certificates.client, lookup: toLoopback }
    expect(await expectSameThreeWays(server, () => send(`https://api.test:${server.port}/`, settings))).toBe(
      'test client to api.test',
    )
  })

  test("uses the client's servername", async () => {
    const server = await startServer(({ socket }, response) => response.end(socket.servername), {
      tls: certificates.named,
    })
    expect(
      await expectSameThreeWays(server, () =>
        send(server.url, { ca: certificates.named.cert, servername: 'api.test' }),
      ),
    ).toBe('api.test')
  })

  test('still refuses a certificate for another name', async () => {
    const server = await startServer(undefined, { tls: certificates.named })
    const { error } = await expectSameThreeWays(server, () => send(server.url, { ca: certificates.named.cert }))
    expect(error.code).toBe('ERR_TLS_CERT_ALTNAME_INVALID')
  })

  test("still runs the client's own identity check", async () => {
    const server = await startServer(undefined, { tls: true })
    const checkServerIdentity = () => Object.assign(new Error('not the pinned key'), { code: 'PINNED' })
    expect((await expectSameThreeWays(server, () => send(server.url, { checkServerIdentity }))).error.code).toBe(
      'PINNED',
    )
  })

  test('replays a name that does not resolve', async () => {
    const lookup = (hostname, _, done) =>
      done(
        Object.assign(new Error(`getaddrinfo ENOTFOUND ${hostname}`), {
          code: 'ENOTFOUND',
          errno: -3008,
          syscall: 'getaddrinfo',
          hostname,
        }),
      )
    const { error } = await expectSameThreeWays(undefined, () => send('https://gone.test/', { lookup }))
    expect(error).toMatchObject({ code: 'ENOTFOUND', syscall: 'getaddrinfo' })
  })
})

test.each([
  ['fetch', text],
  ['node:https', viaNode],
])('%s reuses its upstream connection', async (_, send) => {
  const server = await startServer(undefined, { tls: true })
  await useCassette('demo', async () => {
    for (let round = 0; round < 10; round++) {
      await send(server.url)
      await new Promise(setImmediate)
    }
  })
  expect([server.requests.length, server.connections]).toEqual([10, 1])
})

describe('recordNetworkErrors', () => {
  const flaky = () =>
    startServer((request, response, _, number) =>
      number === 1 ? request.socket.resetAndDestroy() : response.end('second try'),
    )

  test('by default, "fails, then the retry succeeds" replays', async () => {
    const server = await flaky()
    const { replayed } = await recordThenReplay(server, async () => {
      const codes = []
      const { body } = await got(server.url, {
        retry: { limit: 1, calculateDelay: () => 1 },
        hooks: { beforeRetry: [({ code }) => codes.push(code)] },
      })
      return [...codes, body]
    })
    expect(replayed).toEqual(['ECONNRESET', 'second try'])
  })

  test('by default, a run in which nothing answered writes nothing', async () => {
    const url = await closedUrl()
    await useCassette('demo', () => causeOf(fetch(url)))
    expect([library.files(), library.warnings]).toEqual([[], [expect.stringContaining('recordNetworkErrors: true')]])
  })

  test('false stores only the responses', async () => {
    const server = await flaky()
    await useCassette('demo', { recordNetworkErrors: false }, () => text(server.url).catch(() => text(server.url)))
    expect(library.answers('demo')).toEqual(['second try'])
  })
})

describe('proxies', () => {
  /** Works with raw sockets, or its own requests would be recorded too. */
  async function startProxy({ refuses = false } = {}) {
    const seen = []
    const proxy = await listen(
      net.createServer((client) =>
        client.once('data', (head) => {
          const [method, target] = String(head).split(' ')
          seen.push(`${method} ${target} ${/^proxy-authorization: (.*)/im.exec(head)?.[1]}`)
          if (refuses) return client.end('HTTP/1.1 407 No\r\nContent-Length: 0\r\n\r\n')
          const origin = net
            .connect(new URL(method === 'CONNECT' ? `tcp://${target}` : target).port, '127.0.0.1')
            .on('error', () => {})
          if (method === 'CONNECT') client.write('HTTP/1.1 200 OK\r\n\r\n')
          else origin.write(head)
          client
            .on('close', () => origin.destroy())
            .pipe(origin)
            .pipe(client)
        }),
      ),
    )
    return { ...proxy, seen, withLogin: `http://user:word@127.0.0.1:${proxy.port}` }
  }

  test.each([
    [
      'an absolute URI',
      'GET',
      false,
      (url, { port }) =>
        viaNode(`http://127.0.0.1:${port}`, {
          path: url,
          auth: null,
          headers: { 'Proxy-Authorization': `Basic ${btoa('user:word')}` },
        }),
    ],
    [
      'axios',
      'GET',
      false,
      async (url, { port }) =>
        (
          await axios(url, {
            proxy: { protocol: 'http', host: '127.0.0.1', port, auth: { username: 'user', password: 'word' } },
          })
        ).data,
    ],
    ['http-proxy-agent', 'GET', false, (url, { withLogin }) => viaNode(url, { agent: new HttpProxyAgent(withLogin) })],
    [
      'https-proxy-agent',
      'CONNECT',
      true,
      (url, { withLogin }) => viaNode(url, { agent: new HttpsProxyAgent(withLogin) }),
    ],
    ["undici's ProxyAgent", 'CONNECT', true, (url, { withLogin }) => viaUndici(url, new undici.ProxyAgent(withLogin))],
    [
      "undici's ProxyAgent without TLS",
      'CONNECT',
      false,
      (url, { withLogin }) => viaUndici(url, new undici.ProxyAgent(withLogin)),
    ],
  ])("with %s the cassette has the origin's URL and replays without the proxy", async (_, method, tls, send) => {
    const server = await startServer(
      (_, response) => response.setHeader('Connection', 'close').end('from the origin'),
      { tls },
    )
    const proxy = await startProxy()
    const both = { requests: server.requests, stop: () => Promise.all([server.stop(), proxy.stop()]) }
    const url = `${server.url}/a?b=c`
    expect(await expectSameThreeWays(both, () => send(url, proxy))).toBe('from the origin')

    const line = `${method} ${method === 'GET' ? url : new URL(url).host} Basic ${btoa('user:word')}`
    expect(proxy.seen).toEqual([line, line])
    expect(library.interactions('demo')).toMatchObject([{ request: { uri: url } }])
    expect(await useCassette('demo', () => text(url))).toBe('from the origin')
  })

  test('a proxy that refuses the tunnel fails the same way', async () => {
    const proxy = await startProxy({ refuses: true })
    const { error } = await expectSameThreeWays(proxy, () =>
      viaUndici('https://localhost:1/', new undici.ProxyAgent(proxy.url)),
    )
    expect(error.message).toContain('407')
  })
})

test.skipIf(process.platform === 'win32').each([
  ['node:http', (socketPath) => viaNode('http://localhost/info', { socketPath })],
  ['undici', (socketPath) => viaUndici('http://localhost/info', new undici.Agent({ connect: { socketPath } }))],
])('%s over a Unix socket', async (_, send) => {
  const socketPath = path.join(library.root, 'api.sock')
  const server = await startServer((request, response) => response.end(request.url), { socketPath })
  expect(await expectSameThreeWays(server, () => send(socketPath))).toBe('/info')
})

describe('clients that make their own connections', () => {
  class SigningAgent extends http.Agent {
    addRequest(request, options) {
      request.setHeader('X-Signed', 'yes')
      request.on('response', () => (this.sawResponse = true))
      super.addRequest(request, options)
    }
  }

  test.each([
    [
      'an agent that turns keep-alive off',
      (url) =>
        viaNode(url, {
          agent: {
            keepAlive: true,
            addRequest: (request, { port, host }) =>
              Object.assign(request, { shouldKeepAlive: false }).onSocket(net.connect(port, host)),
          },
        }),
    ],
    ['createConnection', (url) => viaNode(url, { createConnection: (options) => net.connect(options) })],
    [
      'an agent that is no http.Agent',
      (url) =>
        viaNode(url, { agent: { addRequest: (request, { port, host }) => request.onSocket(net.connect(port, host)) } }),
    ],
    [
      'an agent that works on the request',
      async (url) => {
        const agent = new SigningAgent()
        return (await viaNode(url, { agent })).repeat(agent.sawResponse ? 1 : 0)
      },
    ],
    [
      'an async undici connector',
      (url) => {
        const connector = undici.buildConnector({})
        return viaUndici(
          url,
          new undici.Agent({ connect: (options, done) => void setTimeout(connector, 5, options, done) }),
        )
      },
    ],
  ])('%s', async (_, send) => {
    const server = await startServer((_, response) => response.end('ok'))
    expect(await expectSameThreeWays(server, () => send(server.url))).toBe('ok')
  })
})

test("a method that Node's own parser does not know", async () => {
  const server = await listen(
    net.createServer((socket) => socket.once('data', (head) => socket.end(`HTTP/1.1 200 OK\r\n\r\n${String(head)}`))),
  )
  const seen = await expectSameThreeWays(server, async () => [
    await viaNode(server.url, { method: 'BREW' }),
    await text(`${server.url}/pot`, { method: 'BREW' }),
  ])
  expect(seen).toEqual([expect.stringMatching(/^BREW \/ HTTP/), expect.stringMatching(/^BREW \/pot HTTP/)])
})

test('pipelined requests get their own answers', async () => {
  const server = await startServer((request, response) => response.end(request.url))
  const answers = await expectSameThreeWays(server, async () => {
    const client = new undici.Client(server.url, { pipelining: 5 })
    const all = await Promise.all(
      ['/a', '/b', '/c', '/d'].map((target) => viaUndici(server.url + target, client, { blocking: false })),
    )
    await client.close()
    return all
  })
  expect(answers).toEqual(['/a', '/b', '/c', '/d'])
})

test('node:https shows the same socket', async () => {
  const server = await startServer((_, response) => response.end(), { tls: true })
  const seen = await expectSameThreeWays(server, async () => {
    const agent = new https.Agent({ keepAlive: true })
    const events = []
    const request = https.get(server.url, { agent })
    request.on('socket', (socket) =>
      ['connect', 'secureConnect'].forEach((name) => socket.on(name, () => events.push(name))),
    )
    const [response] = await once(request, 'response')
    const { encrypted, authorized, remoteAddress, remotePort } = response.socket
    await once(response.resume(), 'close')
    const second = await nodeRequest(server.url, { agent })
    return {
      events,
      encrypted,
      authorized,
      remoteAddress,
      remotePort,
      hasAgent: request.agent === agent,
      reused: [request.reusedSocket, second.request.reusedSocket],
    }
  })
  expect(seen).toMatchObject({
    events: ['connect', 'secureConnect'],
    remotePort: server.port,
    hasAgent: true,
    reused: [false, true],
  })
})

test("an idle socket closes at its agent's timeout, and a request can turn that off", async () => {
  const server = await startServer((_, response) => response.end())
  const seen = await expectSameThreeWays(server, async () => {
    const agent = new http.Agent({ keepAlive: true, timeout: 400 })
    const first = await nodeRequest(server.url, { agent })
    await once(first.request.socket, 'close')
    const second = await nodeRequest(server.url, { agent })
    const third = http.get(server.url, { agent, timeout: 0 })
    const [response] = await once(third, 'response')
    const { timeout } = response.socket
    await once(response.resume(), 'close')
    agent.destroy()
    return [second.request.reusedSocket, third.reusedSocket, timeout]
  })
  expect(seen).toEqual([false, true, 0])
})

test('a connection that was not verified does not claim to be', async () => {
  const server = await startServer(undefined, { tls: certificates.private })
  const isAuthorized = async () =>
    (await once(https.get(server.url, { rejectUnauthorized: false }), 'response'))[0].resume().socket.authorized
  expect(await expectSameThreeWays(server, isAuthorized)).toBe(false)
})
