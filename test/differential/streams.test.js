import { EventEmitter, once } from 'node:events'
import http from 'node:http'
import zlib from 'node:zlib'
import axios from 'axios'
import { ejectCassette, insertCassette, useCassette } from 'cassette-vcr'
import got from 'got'
import nodeFetch from 'node-fetch'
import * as undici from 'undici'
import { describe, expect, test } from 'vitest'
import { nodeRequest, rejection, text } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { listen, readAll, sleep, startServer } from '../support/servers.js'
import { expectSameThreeWays } from './compare.js'

const library = temporaryLibrary()
const SSE = { 'Content-Type': 'text/event-stream' }

const STREAMS = {
  fetch: async (url) => (await fetch(url)).body,
  'node:http': async (url) => (await once(http.get(url), 'response'))[0],
  undici: async (url) => (await undici.request(url)).body,
  axios: async (url) => (await axios(url, { responseType: 'stream', proxy: false })).data,
  got: async (url) => got.stream(url),
  'node-fetch': async (url) => (await nodeFetch(url)).body,
}

/** Sends each piece only when the client has had the one before. A recorder that buffered would hang. */
async function lockStep(pieces, headers, { ends = true, through } = {}) {
  const client = new EventEmitter()
  const server = await startServer(async (_, response) => {
    response.writeHead(200, headers)
    const output = through?.() ?? response
    if (through) output.pipe(response)
    for (const piece of pieces) {
      output.write(piece)
      output.flush?.()
      await once(client, 'chunk')
    }
    if (ends) output.end()
  })
  const read = async (stream, limit = Infinity) => {
    const chunks = []
    for await (const chunk of await stream) {
      client.emit('chunk')
      if (chunks.push(Buffer.from(chunk).toString('hex')) === limit) break
    }
    return chunks
  }
  return { server, read }
}

const hex = (pieces) => pieces.map((piece) => Buffer.from(piece).toString('hex'))

describe.each(Object.entries(STREAMS))('%s', (_, open) => {
  test('keeps chunk boundaries, also inside a character, in a readable cassette', async () => {
    const whole = Buffer.from('data: {"text":"🌍"}\n\ndata: done\n\n')
    const pieces = [whole.subarray(0, 17), whole.subarray(17, 23), whole.subarray(23)]
    const { server, read } = await lockStep(pieces, SSE)
    expect(await expectSameThreeWays(server, () => read(open(server.url)))).toEqual(hex(pieces))
    expect(library.read('demo')).toContain('data: {"text":"🌍"}\n')
  })

  test('a stream that the client abandons is stored as far as it went', async () => {
    const pieces = ['{"n":1}\n', '{"n":2}\n']
    const { server, read } = await lockStep(pieces, { 'Content-Type': 'application/x-ndjson' }, { ends: false })
    expect(await expectSameThreeWays(server, () => read(open(server.url), 2))).toEqual(hex(pieces))
    expect(library.interactions('demo')).toMatchObject([{ unfinished: true }])
    expect(library.warnings).toEqual([])
  })
})

test.each([
  ['gzip', zlib.createGzip, true],
  ['br', zlib.createBrotliCompress, true],
  ['gzip', zlib.createGzip, false],
])('a %s stream keeps its boundaries and is stored as text (%#)', async (coding, through, ends) => {
  const pieces = ['data: one\n\n', 'data: two\n\n', 'data: three\n\n']
  const { server, read } = await lockStep(pieces, { ...SSE, 'Content-Encoding': coding }, { through, ends })
  expect(await expectSameThreeWays(server, () => read(STREAMS.fetch(server.url), ends ? Infinity : 3))).toEqual(
    hex(pieces),
  )
  expect(library.read('demo')).toContain('data: three')
})

test('a stream that never ends holds up no eject, and goes on for its client', async () => {
  let serverSide
  const server = await startServer((_, response) => (serverSide = response).writeHead(200, SSE).write('data: 1\n\n'))
  insertCassette('demo', { ejectTimeout: '1h' })
  const reader = (await fetch(server.url)).body.getReader()
  await reader.read()
  await ejectCassette()
  serverSide.write('data: 2\n\n')
  expect(Buffer.from((await reader.read()).value).toString()).toBe('data: 2\n\n')
  await reader.cancel()
  expect(library.answers('demo')).toEqual(['data: 1\n\n'])

  insertCassette('demo', { ejectTimeout: '1h' })
  const replaying = (await fetch(server.url)).body.getReader()
  await replaying.read()
  expect(await Promise.race([replaying.read(), sleep(30).then(() => 'still open')])).toBe('still open')
  await ejectCassette()
  await replaying.cancel()
})

/** Writes until the other side pushes back for good, and resolves to the megabytes written by then. */
async function megabytesUntilStalled(stream) {
  let written = 0
  while (++written < 100) {
    if (stream.write(Buffer.alloc(2 ** 20, 'x'))) continue
    if (await Promise.race([once(stream, 'drain').then(() => false), sleep(400).then(() => true)])) break
  }
  return written
}

describe('back-pressure while recording', () => {
  test.each(['fetch', 'node:http'])('reaches the server when %s does not read', async (client) => {
    const stalled = {}
    const server = await startServer((_, response) => (stalled.promise = megabytesUntilStalled(response)))
    insertCassette('demo', { recordOnError: false, ejectTimeout: 0 })
    const body = await STREAMS[client](server.url)
    expect(await stalled.promise).toBeLessThan(50)
    await (body.cancel?.() ?? body.destroy())
  })

  test('reaches the client when the server does not read', async () => {
    const server = await listen(http.createServer(() => {}))
    insertCassette('demo', { recordOnError: false })
    const request = http.request(server.url, { method: 'POST' }).on('error', () => {})
    expect(await megabytesUntilStalled(request)).toBeLessThan(50)
    request.destroy()
  })
})

describe('playbackTiming', () => {
  // Events are ordered against a timer. A timer never fires early, so load on the machine cannot change the order.
  async function orderOf(playbackTiming, marker) {
    const events = []
    library.write(
      'demo',
      `http_interactions:
- request: { method: get, uri: 'http://localhost/' }
  latency_ms: ${marker.latency}
  response: { status: 200, body: ab, chunks: [1, 1], chunk_delays_ms: [0, ${marker.delay}] }`,
    )
    await useCassette('demo', { playbackTiming }, async () => {
      const timer = setTimeout(() => events.push('timer'), marker.timer)
      for await (const chunk of await STREAMS.fetch('http://localhost/')) events.push(Buffer.from(chunk).toString())
      clearTimeout(timer)
    })
    return events
  }

  test('is instant by default, and can be as recorded, faster or slower', async () => {
    expect(await orderOf(undefined, { latency: 60_000, delay: 60_000, timer: 20_000 })).toEqual(['a', 'b'])
    expect(await orderOf('recorded', { latency: 100, delay: 0, timer: 80 })).toEqual(['timer', 'a', 'b'])
    expect(await orderOf('recorded', { latency: 0, delay: 100, timer: 80 })).toHaveLength(3)
    expect(await orderOf(1000, { latency: 30_000, delay: 30_000, timer: 20_000 })).toEqual(['a', 'b'])
    expect(await orderOf(0.1, { latency: 10, delay: 0, timer: 80 })).toEqual(['timer', 'a', 'b'])
  })

  test('pauses are recorded', async () => {
    const server = await startServer(async (_, response) => {
      await sleep(80)
      response.write('a')
      await sleep(200)
      response.end('b')
    })
    await useCassette('demo', () => text(server.url))
    const [{ latency, response }] = library.interactions('demo')
    expect(latency).toBeGreaterThanOrEqual(70)
    expect(latency + response.chunks[0].delay + response.chunks[1].delay).toBeGreaterThanOrEqual(265)
  })
})

describe('a client that gives up', () => {
  const TIMEOUTS = {
    'fetch with a signal': [(url) => fetch(url, { signal: AbortSignal.timeout(150) }), { name: 'TimeoutError' }],
    'node:http with a signal': [(url) => nodeRequest(url, { signal: AbortSignal.timeout(150) }), { code: 'ABORT_ERR' }],
    'node:http with a timeout': [
      (url) =>
        new Promise((_, reject) => {
          const request = http.get(url, { timeout: 150 }).on('error', reject)
          request.on('timeout', () => request.destroy(new Error('timed out')))
        }),
      { message: 'timed out' },
    ],
    axios: [(url) => axios(url, { timeout: 150, proxy: false }), { code: 'ECONNABORTED' }],
    got: [(url) => got(url, { timeout: { response: 150 }, retry: { limit: 0 } }), { code: 'ETIMEDOUT' }],
    undici: [(url) => undici.request(url, { headersTimeout: 150 }), { code: 'UND_ERR_HEADERS_TIMEOUT' }],
  }

  test.each(Object.entries(TIMEOUTS))(
    '%s times out the same way, and the server sees it leave',
    async (_, [send, error]) => {
      let left = 0
      const server = await startServer((_, response) => response.on('close', () => left++))
      await useCassette('first', async () => {
        await rejection(send(server.url))
        await expect.poll(() => left).toBe(1)
      })
      server.requests.length = 0
      expect(await expectSameThreeWays(server, () => send(server.url))).toMatchObject({ error })
    },
  )

  test('an abort before anything is sent leaves no trace', async () => {
    const server = await startServer()
    await useCassette('demo', { ejectTimeout: '1h' }, async () => {
      await rejection(fetch(server.url, { signal: AbortSignal.abort() }))
      await once(http.get(server.url).destroy(), 'error')
    })
    expect([library.files(), server.requests]).toEqual([[], []])
  })
})

describe('a server that answers before it has the whole request', () => {
  function expecting(url) {
    return new Promise((resolve, reject) => {
      const events = []
      const request = http.request(url, { method: 'PUT', headers: { Expect: '100-continue', 'Content-Length': 4 } })
      request.on('continue', () => events.push('continue') && request.end('body')).on('error', reject)
      request.on('response', async (response) => {
        resolve([...events, response.statusCode, String(await readAll(response))])
        request.destroy()
      })
    })
  }

  test('with 100 Continue', async () => {
    const server = await startServer((_, response, body) => response.end(body))
    const options = { matchRequestsOn: ['uri', 'body'] }
    expect(await expectSameThreeWays(server, () => expecting(server.url), options)).toEqual(['continue', 200, 'body'])
  })

  test('by refusing the expectation', async () => {
    const server = await startServer()
    server.server.on('checkContinue', (_, response) => response.writeHead(413).end('too large'))
    expect(await expectSameThreeWays(server, () => expecting(server.url))).toEqual([413, 'too large'])
  })

  test('in a conversation', async () => {
    const server = await listen(http.createServer((request, response) => request.pipe(response)))
    const heard = await expectSameThreeWays(server, async () => {
      const request = http.request(server.url, { method: 'POST' })
      request.write('ping ')
      const [response] = await once(request, 'response')
      request.end('pong')
      return String(await readAll(response))
    })
    expect(heard).toBe('ping pong')
  })
})
