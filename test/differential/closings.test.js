// A server that closes its HTTP/2 connection, a client that breaks off, and requests that are refused.
import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import { Readable, Writable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { configure, useCassette } from 'cassette-vcr'
import * as undici from 'undici'
import undici6 from 'undici6'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { temporaryLibrary } from '../support/library.js'
import { certificates, expectNoConnection, listen, sleep } from '../support/servers.js'
import { expectSameThreeWays } from './compare.js'

const library = temporaryLibrary()
const { NGHTTP2_ENHANCE_YOUR_CALM, NGHTTP2_INTERNAL_ERROR, NGHTTP2_REFUSED_STREAM } = http2.constants
const MISS = 'ERR_CASSETTE_UNHANDLED_REQUEST'
const ignore = () => {}

function startHttp2(onStream) {
  const server = http2.createSecureServer(certificates.trusted)
  server.on('stream', (stream, headers) => onStream(stream.on('error', ignore), headers[':path']))
  return listen(server, { scheme: 'https' })
}

function answer(stream, body = 'ok') {
  if (stream.closed || stream.destroyed) return
  stream.respond({}, { sendDate: false })
  stream.end(body)
}

/** A server of Node's that has only sent a GOAWAY may never close its socket. */
function answerAndClose(stream) {
  const { session } = stream
  answer(stream)
  session?.close()
}

/** Resolves to the body, or to the code with which the stream was reset. */
const ask = (session, headers) =>
  new Promise((resolve) => {
    let body = ''
    const stream = session.request(headers).on('error', ignore)
    stream.on('data', (chunk) => (body += chunk)).on('close', () => resolve(stream.rstCode || body))
  })

/** Returns the result of `task`, and the first GOAWAY and the error of a session that the server has closed. */
async function untilClosed(url, task) {
  const session = http2.connect(url)
  const seen = {}
  session.once('goaway', (code, last, data) => (seen.goAway = [code, last, String(data ?? '')]))
  session.on('error', ({ code }) => (seen.failure = code))
  const [result] = await Promise.all([task(session), new Promise((resolve) => session.on('close', resolve))])
  return { ...seen, result }
}

async function withClient(url, task, options) {
  const client = new undici.Client(url, { allowH2: true, ...options })
  return await task(client).finally(() => client.destroy())
}

const request = (client, options) =>
  client
    .request({ path: '/', method: 'GET', ...options })
    .then(({ body }) => body.text())
    .catch(({ message }) => message)

/** Sends a GOAWAY that takes only the first of three streams. */
const afterThree = (code) => (stream, path) => {
  if (path.endsWith('again')) return answer(stream, path)
  const { session } = stream
  if (session.streams) session.streams.push(stream)
  else session.streams = [stream]
  if (session.streams.length < 3) return
  session.goaway(code, 1)
  setTimeout(answerAndClose, 10, session.streams[0])
}

describe('a GOAWAY', () => {
  test('reaches the client with its debug data, and the open stream finishes', async () => {
    const server = await startHttp2((stream) => {
      stream.session.goaway(0, stream.id, Buffer.from('bye'))
      setTimeout(answerAndClose, 10, stream)
    })
    expect(await expectSameThreeWays(server, () => untilClosed(server.url, ask))).toEqual({
      goAway: [0, 1, 'bye'],
      result: 'ok',
    })
  })

  test('that follows the last response closes the session', async () => {
    const server = await startHttp2((stream) => {
      const { session } = stream
      answer(stream)
      setTimeout(() => session.close(), 20)
    })
    expect((await expectSameThreeWays(server, () => untilClosed(server.url, ask))).goAway).toEqual([0, 1, ''])
  })

  test('with an error code fails the session', async () => {
    const server = await startHttp2((stream) => stream.session.goaway(NGHTTP2_ENHANCE_YOUR_CALM))
    expect(await expectSameThreeWays(server, () => untilClosed(server.url, ask))).toEqual({
      goAway: [NGHTTP2_ENHANCE_YOUR_CALM, 1, ''],
      failure: 'ERR_HTTP2_SESSION_ERROR',
      result: NGHTTP2_ENHANCE_YOUR_CALM,
    })
  })

  test('refuses the streams above its last stream id', async () => {
    const server = await startHttp2(afterThree(0))
    const three = (session) => Promise.all(['/a', '/b', '/c'].map((path) => ask(session, { ':path': path })))
    expect(await expectSameThreeWays(server, () => untilClosed(server.url, three))).toEqual({
      goAway: [0, 1, ''],
      result: ['ok', NGHTTP2_REFUSED_STREAM, NGHTTP2_REFUSED_STREAM],
    })
  })

  test.each([0, NGHTTP2_INTERNAL_ERROR])('with code %i sends undici to a new session', async (code) => {
    const server = await startHttp2(afterThree(code))
    // From Node 26 on, undici also fails the requests that are made while a real socket closes after an error.
    const failsWhileClosing = code !== 0 && parseInt(process.versions.node) >= 26
    const twice = (client) => async (path) => {
      const first = await request(client, { path })
      if (failsWhileClosing) await sleep(100)
      return [first, await request(client, { path: `${path}/again` })]
    }
    const [first] = await expectSameThreeWays(server, () =>
      withClient(server.url, (client) => Promise.all(['/a', '/b', '/c'].map(twice(client))), { pipelining: 3 }),
    )
    expect(first).toEqual([`HTTP/2: "GOAWAY" frame received with code ${code}`, '/a/again'])
  })

  test('is replayed to a session from before the insert, and as a hang-up over HTTP/1', async () => {
    const server = await startHttp2((stream, path) => (path === '/warm' ? answer(stream) : stream.session.goaway()))
    const failure = await useCassette('demo', { recordNetworkErrors: true }, () => withClient(server.url, request))
    const replayed = await withClient(server.url, async (client) => {
      await request(client, { path: '/warm' })
      return useCassette('demo', () => request(client))
    })
    const overHttp1 = await useCassette('demo', () => withClient(server.url, request, { allowH2: false }))
    expect([failure, replayed, overHttp1]).toEqual([expect.stringContaining('GOAWAY'), failure, 'other side closed'])
  })

  test('has the secrets taken out of its debug data', async () => {
    configure({ filterSensitiveData: { '<KEY>': 'made-up-key-123' } })
    const server = await startHttp2((stream) => stream.session.goaway(1, 1, Buffer.from('bad made-up-key-123')))
    await useCassette('demo', { recordNetworkErrors: true }, () => untilClosed(server.url, ask))
    expect(library.interactions('demo')[0].goAways).toEqual([{ code: 1, debugData: 'bad <KEY>', before: 'head' }])
  })
})

test('an HTTP/2 server that hangs up has closed its side, for undici', async () => {
  const server = await startHttp2(() => sockets.pop().destroy())
  const sockets = []
  server.server.on('secureConnection', (socket) => sockets.push(socket))
  expect(await expectSameThreeWays(server, () => withClient(server.url, request))).toBe('other side closed')
})

test('a client that ends its upload unsent, as undici 8 does at a 401 in place of 100, gets the whole answer', async () => {
  const refusing = http2.createServer().on('checkContinue', (_, response) => {
    response.sendDate = false
    response.writeHead(401).end('denied')
  })
  const server = await listen(refusing.on('request', ignore))
  const seen = await expectSameThreeWays(server, async () => {
    const session = http2.connect(server.url).on('error', ignore)
    const stream = session.request({ ':method': 'POST', expect: '100-continue', 'content-length': 1024 })
    const [[head], body] = await Promise.all([
      once(
        stream.on('response', () => stream.end()),
        'response',
      ),
      stream.toArray().finally(() => session.destroy()),
    ])
    return [head[':status'], body.join('')]
  })
  expect(seen).toEqual([401, 'denied'])
})

test.each([
  [6, undici6],
  [7, undici],
])('undici %i gets a 401 in place of 100', async (_, { Client }) => {
  const server = await startHttp2((stream) => {
    stream.respond({ ':status': 401 }, { sendDate: false })
    stream.end('denied')
  })
  const seen = await expectSameThreeWays(server, () => {
    const client = new Client(server.url, { allowH2: true })
    return request(client, { method: 'POST', body: 'unsent', expectContinue: true }).finally(() => client.destroy())
  })
  expect(seen).toBe('denied')
})

describe('an undici upload that throws after its first piece', () => {
  function* throwing() {
    yield 'one'
    throw new Error('broke')
  }

  async function startNoting(version) {
    const received = []
    const note = (incoming, response) =>
      incoming.method === 'GET' ? response.end() : incoming.on('data', (chunk) => received.push(String(chunk)))
    const server = version === 1 ? http.createServer(note) : http2.createSecureServer(certificates.trusted, note)
    return Object.assign(await listen(server, { scheme: version === 1 ? 'http' : 'https' }), { received })
  }

  test.each([
    [1, 'new'],
    [1, 'used'],
    [1, 'earlier'],
    [2, 'used'],
    [2, 'earlier'],
  ])('reaches an HTTP/%i server on a connection that is %s, and stays in on replay', async (version, connection) => {
    const server = await startNoting(version)
    const upload = (options) =>
      withClient(server.url, async (client) => {
        if (connection === 'earlier') await request(client)
        return useCassette('demo', options, async () => {
          if (connection === 'used') await request(client)
          const message = await request(client, { method: 'POST', body: throwing() })
          if (options.record) await sleep(30)
          else await vi.waitUntil(() => server.received.length > 0, { interval: 5 })
          return message
        })
      })
    expect([await upload({}), await upload({ record: 'none' }), server.received]).toEqual(['broke', 'broke', ['one']])
  })
})

describe('over HTTP/2, a refusal', () => {
  const source = () => Readable.from(['a', 'b'])
  const sink = () => new Writable({ write: (_chunk, _encoding, done) => done() })
  const POST = { path: '/missing', method: 'POST' }

  async function knownServer() {
    const server = await startHttp2((stream) => answer(stream))
    await useCassette('demo', () => withClient(server.url, request))
    return server
  }

  test.each([
    ['into', (session) => pipeline(source(), session.request({ ':method': 'POST' }))],
    ['out of', (session) => pipeline(session.request({ ':path': '/missing' }), sink())],
  ])('rejects a pipeline %s a request, on a new and on a used session', async (_, run) => {
    const { url } = await knownServer()
    await useCassette('demo', async () => {
      const session = http2.connect(url)
      onTestFinished(() => session.destroy())
      await expect(run(session)).rejects.toMatchObject({ code: MISS })
      expect(await ask(session)).toBe('ok')
      await expect(run(session)).rejects.toMatchObject({ code: MISS })
    })
  })

  test.each([
    [
      'pipeline',
      (client) =>
        pipeline(
          source(),
          client.pipeline(POST, ({ body }) => body),
          sink(),
        ),
    ],
    ['stream', (client) => client.stream({ ...POST, body: source() }, sink)],
  ])("rejects undici's %s", async (_, run) => {
    const { url } = await knownServer()
    const missed = expectNoConnection(() => useCassette('demo', () => withClient(url, run)))
    await expect(missed).rejects.toMatchObject({ code: MISS })
  })

  test('fails a CONNECT with its cause, while recording', async () => {
    const onStream = vi.fn()
    const { url } = await startHttp2(onStream)
    const tunnel = useCassette('demo', () => withClient(url, (client) => client.connect({ path: '/' })))
    await expect(tunnel).rejects.toThrow('a CONNECT tunnel that is opened by hand')
    expect(onStream).not.toHaveBeenCalled()
  })
})
