// The two ends of an exchange end, fail or stall at different times.
import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import net from 'node:net'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import axios from 'axios'
import { configure, stubRequest, useCassette } from 'cassette-vcr'
import got from 'got'
import nodeFetch from 'node-fetch'
import * as undici from 'undici'
import * as undici5 from 'undici5'
import * as undici6 from 'undici6'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import Ws from 'ws'
import { nodeRequest, rejection } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { certificates, closedUrl, listen, readAll, sleep, startServer } from '../support/servers.js'
import { expectSameThreeWays } from './compare.js'

const library = temporaryLibrary()
const echoPath = ({ url }, response) => response.end(url)
const bodyOf = async (url, options) => String((await nodeRequest(url, options)).body)
const closeOf = (emitter) => new Promise((resolve) => emitter.once('close', resolve))
const rawServer = (onData) =>
  listen(net.createServer((socket) => socket.on('data', (data) => onData(socket, String(data)))))

/** `pulled` counts the pieces of 64 KB that have been taken from it. */
function upload(pieces) {
  const source = new Readable({ read: () => source.push(source.pulled++ < pieces ? Buffer.alloc(2 ** 16, 'a') : null) })
  return Object.assign(source, { pulled: 0 })
}

async function inSession(url, task) {
  const session = http2.connect(url).on('error', () => {})
  try {
    return await task(session)
  } finally {
    session.close()
  }
}

const aborting = (send) => (url) => {
  const controller = new AbortController()
  const sent = rejection(send(url, { signal: controller.signal }))
  controller.abort()
  return sent
}

test.each([
  [
    'node:http',
    (url) =>
      closeOf(
        http
          .get(url)
          .on('error', () => {})
          .destroy(),
      ),
  ],
  ['axios', aborting((url, options) => axios(url, { ...options, proxy: false }))],
  ['node-fetch', aborting(nodeFetch)],
  ['got', aborting(got)],
])('a request that %s gives up in the tick that made it holds up no other', async (_, giveUp) => {
  const server = await startServer(echoPath)
  const seen = await expectSameThreeWays(server, async () => {
    await giveUp(`${server.url}/dropped`)
    return [await bodyOf(`${server.url}/a`), await bodyOf(`${server.url}/b`)]
  })
  expect([seen, library.answers('demo')]).toEqual([
    ['/a', '/b'],
    ['/a', '/b'],
  ])
})

test.each([
  ['shorter', 42, 'abc'],
  ['longer', 3, 'abc and more'],
])('a body that is %s than its Content-Length leaves the next request alone', async (_, length, body) => {
  const server = await rawServer((socket, text) =>
    socket.write(`HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n${text.split(' ')[1]}`),
  )
  const seen = await expectSameThreeWays(server, async () => {
    const agent = new http.Agent({ keepAlive: true })
    const first = await bodyOf(`${server.url}/a`, {
      agent,
      method: 'POST',
      headers: { 'Content-Length': length },
      body,
    })
    await sleep(5)
    return [first, await bodyOf(`${server.url}/b`, { agent })]
  })
  expect([seen, server.connections]).toEqual([['/a', '/b'], 2])
})

describe('a server that answers at once and goes on reading gets all of the upload', () => {
  async function startReading(create) {
    const sizes = []
    const server = await listen(
      create((request, response) => {
        let size = 0
        request.on('data', ({ length }) => (size += length)).on('end', () => sizes.push(size))
        response.end('early')
      }),
    )
    return Object.assign(server, { sizes })
  }

  test.each([64, 3])('over HTTP/1.1, in %i pieces', async (pieces) => {
    const server = await startReading(http.createServer)
    const seen = await expectSameThreeWays(server, async () => {
      const before = server.sizes.length
      const request = http.request(server.url, { method: 'PUT', headers: { 'Content-Length': pieces * 2 ** 16 + 1 } })
      request.write('a')
      const body = await readAll((await once(request, 'response'))[0])
      for await (const piece of upload(pieces)) request.write(piece)
      await once(request.end(), 'finish')
      await vi.waitUntil(() => !server.server.listening || server.sizes.length > before, { interval: 5 })
      return String(body)
    })
    expect([seen, server.sizes]).toEqual(['early', Array(2).fill(pieces * 2 ** 16 + 1)])
  })

  test.each([64, 1])('over HTTP/2, in %i pieces, though the client closes at once', async (pieces) => {
    const server = await startReading(http2.createServer)
    const seen = await expectSameThreeWays(server, async () => {
      const before = server.sizes.length
      const body = await inSession(server.url, async (session) => {
        const stream = session.request({ ':method': 'PUT' })
        let text = ''
        await once(
          stream.on('data', (data) => (text += data)),
          'end',
        )
        for await (const piece of upload(pieces)) stream.write(piece)
        await closeOf(stream.end())
        return text
      })
      await vi.waitUntil(() => !server.server.listening || server.sizes.length > before, { interval: 5 })
      return body
    })
    expect([seen, server.sizes]).toEqual(['early', Array(2).fill(pieces * 2 ** 16)])
  })
})

describe('an upload of 200 MB that the server resets stops being read', () => {
  const SENDERS = {
    'node:http': (url, source) => pipeline(source, http.request(url, { method: 'PUT' })),
    fetch: (url, source) =>
      fetch(url, { method: 'PUT', body: source, duplex: 'half', redirect: 'error', window: null }),
    undici: (url, source) => undici.request(url, { method: 'PUT', body: source }),
  }

  test.each(Object.keys(SENDERS))('%s', async (client) => {
    const server = await rawServer((socket) => socket.resetAndDestroy())
    for (const record of ['once', 'none']) {
      const source = upload(3200)
      // Counted at the failure, as fetch reads the rest afterwards, also live.
      const send = async () => [await rejection(SENDERS[client](server.url, source)), source.pulled]
      const [error, pulled] = await useCassette('demo', { record, recordNetworkErrors: true }, send)
      expect((error.cause ?? error).code, record).toMatch(/^(?:ECONNRESET|EPIPE)$/)
      expect(pulled, record).toBeLessThan(320)
    }
  })
})

test('an upload that the server does not read stalls', async () => {
  const server = await listen(net.createServer({ pauseOnConnect: true }))
  const seen = await expectSameThreeWays(server, async () => {
    const request = http.request(server.url, { method: 'PUT', timeout: 200 })
    const source = upload(3200)
    await rejection(
      pipeline(
        source,
        request.on('timeout', () => request.destroy(new Error('stalled'))),
      ),
    )
    return source.pulled < 320
  })
  expect(seen).toBe(true)
})

test('so does one that is a single large write', async () => {
  const server = await listen(net.createServer({ pauseOnConnect: true }))
  const send = () =>
    got.put(server.url, {
      body: Buffer.alloc(2e7),
      timeout: { send: 200 },
      retry: { limit: 0 },
      signal: AbortSignal.timeout(5000),
    })
  expect((await expectSameThreeWays(server, send)).error.code).toBe('ETIMEDOUT')
})

test('a reset that follows a whole response still ends the upload', async () => {
  const server = await rawServer((socket, text) => {
    if (text.startsWith('PUT')) socket.write('HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n')
    else socket.resetAndDestroy()
  })
  const seen = await expectSameThreeWays(server, async () => {
    const request = http.request(server.url, { method: 'PUT' })
    request.write('a')
    const [response] = await once(request, 'response')
    response.resume()
    request.write('b')
    return [response.statusCode, (await once(request, 'error'))[0].code]
  })
  expect(seen).toEqual([413, 'ECONNRESET'])
})

test('a reset that follows a whole response reaches a client that has not read it', async () => {
  let reset
  const server = await rawServer((socket) => {
    socket.write('HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok')
    reset = () => socket.destroyed || socket.resetAndDestroy()
  })
  const seen = await expectSameThreeWays(server, async () => {
    const request = http.get(server.url, () => reset())
    return (await once(request, 'error'))[0].code
  })
  expect(seen).toBe('ECONNRESET')
})

describe('a pipeline into a request that reaches no server rejects', () => {
  const small = () => Readable.from(['a', 'b'])
  const SENDERS = {
    'node:http': (url) => pipeline(small(), http.request(url, { method: 'POST' })),
    'node:http, with a length': (url) =>
      pipeline(small(), http.request(url, { method: 'POST', headers: { 'Content-Length': 2 } })),
    'node:http, with no body': (url) => pipeline(Readable.from([]), http.request(url, { method: 'POST' })),
    'node:http2': (url) => inSession(url, (session) => pipeline(small(), session.request({ ':method': 'POST' }))),
  }

  test.each(Object.keys(SENDERS))('%s, to a closed port', async (client) => {
    const url = await closedUrl()
    const { error } = await expectSameThreeWays(undefined, () => SENDERS[client](url))
    expect((error.cause ?? error).code).toBe('ECONNREFUSED')
  })

  // An HTTP/2 stream finishes once it is written, and a miss needs the body first.
  test.each(Object.keys(SENDERS).slice(0, -1))('%s, as a miss', async (client) => {
    const url = await closedUrl()
    const error = await useCassette('demo', { record: 'none' }, () => rejection(SENDERS[client](url)))
    expect(error.code).toBe('ERR_CASSETTE_UNHANDLED_REQUEST')
  })

  test.each(Object.keys(SENDERS))('%s resolves where a stub never answers', async (client) => {
    const url = await closedUrl()
    const sent = useCassette('demo', { record: 'none' }, () => {
      stubRequest('post', url).toHang()
      return SENDERS[client](url)
    })
    await expect(sent).resolves.toBeUndefined()
  })
})

test('got with http2: true falls back to a server that has only HTTP/1.1', async () => {
  const server = await startServer(echoPath, { tls: true })
  const seen = await expectSameThreeWays(server, async () => {
    const { body, httpVersion } = await got(`${server.url}/a/path`, { http2: true, retry: { limit: 0 } })
    return [body, httpVersion]
  })
  expect([seen, library.answers('demo')]).toEqual([['/a/path', '1.1'], ['/a/path']])
})

test("the server's limit on streams reaches the client, and no stream is refused", async () => {
  const slowly = ({ url }, response) => setTimeout(() => response.end(url), 5)
  const server = await listen(http2.createServer({ settings: { maxConcurrentStreams: 2 } }, slowly))
  const paths = ['/a', '/b', '/c', '/d', '/e', '/f']
  const limits = []
  const seen = await expectSameThreeWays(server, () =>
    inSession(server.url, async (session) => {
      limits.push((await once(session, 'remoteSettings'))[0].maxConcurrentStreams)
      return Promise.all(paths.map(async (path) => String(await readAll(session.request({ ':path': path })))))
    }),
  )
  expect([seen, limits.slice(0, 2)]).toEqual([paths, [2, 2]])
})

describe.each(Object.entries({ undici, undici6, undici5 }))('%s', (_, { Client, connect }) => {
  test.each([true, false])('keeps concurrent cassettes on one client apart, allowH2: %s', async (allowH2) => {
    const answer = ({ headers }, response) => response.end(headers['x-who'])
    const server = await listen(http2.createSecureServer({ ...certificates.trusted, allowHTTP1: true }, answer), {
      scheme: 'https',
    })
    const names = ['a', 'b', 'c']
    async function runAll(who) {
      const client = new Client(server.url, { allowH2 })
      const ask = async (name) =>
        (await client.request({ method: 'GET', path: '/', headers: { 'x-who': who(name) } })).body.text()
      // An eject that waited for a request in vain would outlast the test.
      const all = await Promise.all(names.map((name) => useCassette(name, { ejectTimeout: '1m' }, () => ask(name))))
      await client.close()
      return all
    }
    expect([await runAll((name) => name), names.flatMap(library.answers)]).toEqual([names, names])
    await server.stop()
    expect(await runAll(() => 'anyone')).toEqual(names)
  })

  test('has its connect() refused, or forwarded to an ignored host', async () => {
    const server = await rawServer((socket) => socket.write('HTTP/1.1 403 No\r\n\r\n'))
    const ask = () => useCassette('demo', () => connect(server.url, { path: 'localhost:1' }))
    expect((await rejection(ask())).message).toContain('a CONNECT tunnel that is opened by hand cannot be recorded')
    expect(server.connections).toBe(0)
    configure({ ignoreLocalhost: true })
    const { statusCode, socket } = await ask()
    socket.destroy()
    expect(statusCode).toBe(403)
  })
})

test.each([
  ['whole', 'Content-Length: 2\r\n\r\nno'],
  ['unfinished', 'Content-Length: 9\r\n\r\nno'],
])('terminate() after a handshake that is refused with a %s response closes the real connection', async (_, rest) => {
  const closed = []
  const server = await rawServer((socket) => closed.push(closeOf(socket)) && socket.write(`HTTP/1.1 401 No\r\n${rest}`))
  const seen = await expectSameThreeWays(server, async () => {
    const socket = new Ws(server.url.replace('http', 'ws')).on('error', () => {})
    const [, response] = await once(socket, 'unexpected-response')
    socket.terminate()
    await Promise.all(closed)
    return response.statusCode
  })
  expect([seen, closed.length]).toEqual([401, 2])
})

describe('pipelined requests', () => {
  const PATHS = ['/a', '/b', '/c']
  const answerTo = (path, more = '') => `HTTP/1.1 200 OK\r\n${more}Content-Length: 2\r\n\r\n${path}`
  const pathsIn = (text) => text.match(/(?<=GET )\S+/g)

  async function sendAll(url) {
    const client = new undici.Client(url, { pipelining: 5 })
    onTestFinished(() => client.destroy())
    const ask = async (path) => (await client.request({ method: 'GET', path, blocking: false })).body.text()
    return Promise.all(PATHS.map(ask))
  }

  test('reach the server together', async () => {
    const waiting = []
    const server = await rawServer((socket, text) => {
      if (waiting.push(...pathsIn(text)) === 3)
        socket.write(
          waiting
            .splice(0)
            .map((path) => answerTo(path))
            .join(''),
        )
    })
    expect(await expectSameThreeWays(server, () => sendAll(server.url))).toEqual(PATHS)
  })

  test('are recorded once when the server closes after each', async () => {
    const server = await rawServer(
      (socket, text) => socket.writable && socket.end(answerTo(pathsIn(text)[0], 'Connection: close\r\n')),
    )
    expect([await expectSameThreeWays(server, () => sendAll(server.url)), library.answers('demo')]).toEqual([
      PATHS,
      PATHS,
    ])
  })
})

/** All that a node:http client is told, until its request has closed. */
async function eventsOf(url, onResponse) {
  const events = []
  const request = http.get(url, { agent: new http.Agent({ keepAlive: true }) }, (response) => {
    for (const name of ['data', 'end', 'aborted', 'error'])
      response.on(name, (value) => events.push(`${name} ${value?.code ?? value ?? ''}`.trim()))
    onResponse?.(request)
  })
  await closeOf(request.on('error', ({ code, message }) => events.push(`${code} ${message}`)))
  await sleep(5)
  return events
}

test.each([
  ['with a length', 'Content-Length: 2\r\n\r\nok'],
  ['in one chunk', 'Transfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n'],
  ['in two chunks', 'Transfer-Encoding: chunked\r\n\r\n1\r\no\r\n1\r\nk\r\n0\r\n\r\n'],
])('a response that came in one packet, %s, ends though the client destroys its request', async (_, rest) => {
  const server = await rawServer((socket) => socket.write(`HTTP/1.1 200 OK\r\n${rest}`))
  expect(await expectSameThreeWays(server, () => eventsOf(server.url, (request) => request.destroy()))).toContain('end')
})

test.each([
  ['a Content-Length', '200 OK\r\nContent-Length: 2\r\n\r\nok and more'],
  [
    'a Content-Length, on a connection that closes',
    '200 OK\r\nConnection: close\r\nContent-Length: 2\r\n\r\nok and more',
  ],
  ['the last chunk', '200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\nand more'],
  ['a 204', '204 No Content\r\n\r\nand more'],
])('bytes beyond %s give the parse error, and are not stored', async (_, rest) => {
  const server = await rawServer((socket) => socket.write(`HTTP/1.1 ${rest}`))
  expect(await expectSameThreeWays(server, () => eventsOf(server.url))).toContainEqual(expect.stringMatching(/^HPE_/))
  expect(library.read('demo')).not.toContain('and more')
})
