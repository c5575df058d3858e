// Each kind of call that takes the shortcut, live, while recording, and replayed both ways.
import { getEventListeners } from 'node:events'
import { setImmediate } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import { insertCassette, useCassette } from 'cassette-vcr'
import OpenAI from 'openai'
import { describe, expect, test } from 'vitest'
import { cassetteOf, recordThenReplay, temporaryLibrary } from '../support/library.js'
import { text } from '../support/clients.js'
import { expectSameThreeWays } from './compare.js'
import { sleep, startServer } from '../support/servers.js'
import { expectSameBothWays, fetchThroughSocket, takesShortcut } from './shortcut.js'

const library = temporaryLibrary()
const URL_1 = 'http://127.0.0.1:20001/a'

const outcomeOf = (promise) =>
  promise.then(
    (value) => ({ value }),
    (reason) => (reason instanceof Error || reason?.name ? `${reason.name}: ${reason.message}` : { reason }),
  )
const shown = async (response) => [response.status, response.url, [...response.headers], await response.text()]
const echoLength = (request, response, body) => response.end(`${request.method} ${body.length}`)

function formOf() {
  const form = new FormData()
  form.set('a', 'é')
  form.set('file', new Blob(['text'], { type: 'text/plain' }), 'a.txt')
  return form
}

test.each([
  ['a signal', (url) => [url, { signal: AbortSignal.timeout(20_000) }]],
  [
    'a Headers',
    (url) => [
      url,
      {
        headers: new Headers([
          ['X-B', '1'],
          ['x-a', '2'],
          ['X-B', '3'],
        ]),
      },
    ],
  ],
  [
    'a list of headers',
    (url) => [
      url,
      {
        headers: [
          ['X-B', '1'],
          ['X-A', '2'],
        ],
      },
    ],
  ],
  ['a URL', (url) => [new URL(url), { redirect: 'manual', body: undefined }]],
  ['other options', (url) => [url, { cache: 'no-store', credentials: 'omit', keepalive: true }]],
  ['a Request', (url) => [new Request(url, { headers: { 'X-A': '1' } })]],
  ['a Request with a body', (url) => [new Request(url, { method: 'PUT', body: 'é' })]],
  ['a Request and options', (url) => [new Request(url, { method: 'PUT', body: 'a' }), { method: 'POST', body: 'bc' }]],
  ['HEAD', (url) => [url, { method: 'HEAD' }]],
  ['a POST of nothing', (url) => [url, { method: 'POST' }]],
  ['a DELETE with a body', (url) => [url, { method: 'delete', body: '{}' }]],
  ['bytes', (url) => [url, { method: 'POST', body: new Uint8Array([0, 255, 1, 2]).subarray(1) }]],
  ['an ArrayBuffer', (url) => [url, { method: 'POST', body: new ArrayBuffer(5) }]],
  ['a Blob', (url) => [url, { method: 'POST', body: new Blob(['a', 'b'], { type: 'text/x-a' }) }]],
  ['a query as a body', (url) => [url, { method: 'POST', body: new URLSearchParams({ a: 'b c' }) }]],
  ['a form', (url) => [url, { method: 'POST', body: formOf() }]],
])('a call with %s', async (_, argumentsFor) => {
  const server = await startServer(echoLength)
  const call = async (send) => {
    const args = argumentsFor(`${server.url}/a`)
    return [await shown(await send(...args)), args[0].bodyUsed]
  }
  const [[status]] = await expectSameBothWays(server, call, { matchRequestsOn: ['method', 'uri', 'body'] })
  expect(status).toBe(200)
})

test.each([204, 304, 404, 500])('status %i', async (status) => {
  const server = await startServer((request, response) => response.writeHead(status, { ETag: '"1"' }).end('text'))
  const call = async (send) => {
    const response = await send(server.url)
    return [response.body === null, ...(await shown(response))]
  }
  expect((await expectSameBothWays(server, call)).slice(0, 2)).toEqual([status < 400, status])
})

describe.each([
  ['in the options', (send, url, signal) => send(url, { signal })],
  ['in a Request', (send, url, signal) => send(new Request(url, { signal }))],
])('a signal %s', (_, call) => {
  describe.each([undefined, new RangeError('mine'), 'text'])('with the reason %s', (reason) => {
    test('before the call sends nothing and spends nothing', async () => {
      const server = await startServer()
      const seen = await expectSameBothWays(server, async (send) => [
        await outcomeOf(call(send, server.url, AbortSignal.abort(reason))),
        await setImmediate().then(async () => (await (await send(server.url)).text()).slice(2)),
      ])
      expect(seen[0]).not.toHaveProperty('value')
    })

    test('before the answer rejects the call', async () => {
      const server = await startServer((request, response) => setTimeout(() => response.end(), 200))
      const abortedEarly = (send) => {
        const controller = new AbortController()
        setTimeout(() => controller.abort(reason), 20)
        return outcomeOf(call(send, server.url, controller.signal))
      }
      const live = await abortedEarly(fetch)
      expect(live).not.toHaveProperty('value')
      await useCassette('demo', () => fetch(server.url))
      for (const isShort of [true, false]) {
        const replay = async () => expect(await abortedEarly(isShort ? fetch : fetchThroughSocket)).toEqual(live)
        expect(await useCassette('demo', { playbackTiming: 'recorded' }, () => takesShortcut(replay))).toBe(isShort)
      }
    })

    test('during the body fails the read that waits, and those after it', async () => {
      const server = await startServer((request, response) =>
        response.setHeader('Content-Type', 'text/event-stream').write('data: 1\n\n'),
      )
      const seen = await expectSameBothWays(server, async (send) => {
        const controller = new AbortController()
        const reader = (await call(send, server.url, controller.signal)).body.getReader()
        const first = Buffer.from((await reader.read()).value).toString()
        const waiting = outcomeOf(reader.read())
        controller.abort(reason)
        return [first, await waiting, await outcomeOf(reader.read())]
      })
      expect(seen[1]).not.toHaveProperty('value')
    })

    test.each(['before', 'after'])('%s a body that has all come is read', async (when) => {
      const server = await startServer(echoLength)
      const seen = await expectSameBothWays(server, async (send) => {
        const controller = new AbortController()
        const response = await call(send, server.url, controller.signal)
        await sleep(30)
        if (when === 'before') controller.abort(reason)
        const outcome = await outcomeOf(response.text())
        controller.abort(reason)
        return outcome
      })
      expect(seen.value).toBe(when === 'after' ? 'GET 0' : undefined)
    })
  })
})

test('a signal right after the call rejects it, whichever way it goes', async () => {
  library.write('demo', cassetteOf({ uri: URL_1 }))
  for (const isShort of [true, false]) {
    await useCassette('demo', async () => {
      const controller = new AbortController()
      const fetched = (isShort ? fetch : fetchThroughSocket)(URL_1, { signal: controller.signal })
      controller.abort('mine')
      await expect(fetched).rejects.toBe('mine')
    })
  }
})

describe.each([
  ['a new connection', () => {}],
  [
    'a used one',
    (send, url) =>
      send(`${url}/first`)
        .then((response) => response.text())
        .then(() => sleep(10)),
  ],
])('on %s', (_, warmUp) => {
  test.each([
    ['in the options', (send, url, signal) => send(url, { signal })],
    ['in a Request', (send, url, signal) => send(new Request(url, { signal }))],
  ])("a call that is aborted at once, by a signal %s, takes no other call's answer", async (_, call) => {
    const server = await startServer()
    const { recorded, replayed } = await recordThenReplay(server, async () => {
      await warmUp(fetch, server.url)
      const controller = new AbortController()
      const outcome = outcomeOf(call(fetch, server.url, controller.signal))
      controller.abort()
      const [first, second] = [await outcome, await text(server.url)]
      return [first, second, await text(server.url)]
    })
    expect(replayed).toEqual(recorded)
  })
})

test('a call that goes on to the network has the headers that it was made with', async () => {
  const server = await startServer()
  library.write('demo', cassetteOf({ uri: URL_1 }))
  insertCassette('demo', { record: 'new_episodes' })
  for (const headers of [new Headers({ 'X-A': '1' }), { 'X-A': '1' }]) {
    const fetched = fetch(server.url, { headers, signal: AbortSignal.timeout(20_000) })
    if (headers instanceof Headers) headers.set('X-A', '2')
    else headers['X-A'] = '2'
    await fetched
  }
  expect(server.requests.map(({ rawHeaders }) => rawHeaders.slice(4, 6))).toEqual([
    ['X-A', '1'],
    ['X-A', '1'],
  ])
})

test.each(['/e?', '/e?#', '/e#f'])("the response's URL for %s", async (path) => {
  const server = await startServer()
  expect(await expectSameThreeWays(server, async () => (await fetch(server.url + path)).url)).toContain('/e')
})

test('a signal that many calls share keeps no listener', async () => {
  library.write('demo', cassetteOf({ uri: URL_1 }))
  insertCassette('demo', { allowPlaybackRepeats: true })
  const { signal } = new AbortController()
  await Promise.all(Array.from({ length: 30 }, async () => (await fetch(URL_1, { signal })).text()))
  expect(getEventListeners(signal, 'abort').length).toBeLessThanOrEqual(1)
})

test('calls in flight together each get their own answer, and none before the next turn of the event loop', async () => {
  const server = await startServer((request, response, body) => response.end(`${request.url} ${body}`))
  const seen = await expectSameBothWays(server, async (send) => {
    let settled = 0
    const calls = Array.from({ length: 10 }, async (_, index) => {
      const response = await send(`${server.url}/${index}`, { method: 'POST', body: String(index) })
      settled++
      return await response.text()
    })
    for (let tick = 0; tick < 1000; tick++) await Promise.resolve()
    const early = settled
    const texts = await Promise.all(calls)
    server.requests.sort((a, b) => a.url.localeCompare(b.url))
    return { early, texts }
  })
  expect(seen).toEqual({ early: 0, texts: Array.from({ length: 10 }, (_, index) => `/${index} ${index}`) })
})

test('equal calls of every kind get their answers in the order of the calls', async () => {
  const bodies = ['1', '2', '3', '4', '5']
  library.write('demo', cassetteOf(...bodies.map((body) => ({ uri: URL_1, method: 'POST', body }))))
  insertCassette('demo')
  const post = (body, more) => fetch(URL_1, { method: 'POST', body, ...more }).then((response) => response.text())
  const stream = new Blob(['a']).stream()
  const calls = [post(new Blob(['a'])), post('a'), post(stream, { duplex: 'half' }), post('a'), post(formOf())]
  const answers = await Promise.all(calls)
  expect(answers.toSorted((a, b) => a - b)).toEqual(bodies)
  expect(answers[1] < answers[3]).toBe(true)
})

test.each([
  ['plain', (text) => text],
  ['compressed', gzipSync, { 'Content-Encoding': 'gzip' }],
])('a %s response in chunks comes in those chunks', async (_, encode, headers) => {
  const server = await startServer(async (request, response) => {
    response.writeHead(200, { 'Content-Type': 'text/event-stream', ...headers })
    for (const event of ['data: 1\n\n', 'data: é\n\n']) {
      response.write(encode(event))
      await sleep(40)
    }
    response.end()
  })
  const read = async (send) => {
    const chunks = []
    for await (const chunk of (await send(server.url)).body) chunks.push(Buffer.from(chunk).toString())
    return chunks
  }
  expect(await expectSameBothWays(server, read)).toEqual(['data: 1\n\n', 'data: é\n\n'])
})

test('a body that is cancelled half way ends its request', async () => {
  const server = await startServer((request, response) =>
    response.setHeader('Content-Type', 'text/event-stream').write('data: 1\n\n'),
  )
  const seen = await expectSameBothWays(server, async (send) => {
    const reader = (await send(server.url)).body.getReader()
    const { value } = await reader.read()
    await reader.cancel()
    return [value.length, await reader.read()]
  })
  expect(seen).toEqual([9, { done: true, value: undefined }])
})

test('what a client does to the bytes that it got stays out of the next replay', async () => {
  library.write('demo', cassetteOf({ uri: URL_1, body: 'abc' }))
  insertCassette('demo', { allowPlaybackRepeats: true })
  for await (const chunk of (await fetch(URL_1)).body) chunk.fill(0)
  expect(await (await fetch(URL_1)).text()).toBe('abc')
})

test('the openai SDK takes the shortcut, whole and streamed', async () => {
  const server = await startServer((request, response, body) =>
    JSON.parse(body).stream
      ? response.setHeader('Content-Type', 'text/event-stream').end('data: {"id":"b"}\n\ndata: [DONE]\n\n')
      : response.setHeader('Content-Type', 'application/json').end('{"id":"a"}'),
  )
  const seen = await expectSameBothWays(server, async (send) => {
    const { completions } = new OpenAI({ apiKey: 'made-up-key', baseURL: server.url, fetch: send }).chat
    const ids = [(await completions.create({ model: 'm', messages: [] })).id]
    for await (const { id } of await completions.create({ model: 'm', messages: [], stream: true })) ids.push(id)
    return ids
  })
  expect(seen).toEqual(['a', 'b'])
})

test("a Request's own dispatcher is asked", async () => {
  library.write('demo', cassetteOf({ uri: URL_1 }))
  insertCassette('demo')
  const dispatcher = {
    dispatch() {
      throw new Error('mine')
    },
  }
  await expect(fetch(new Request(URL_1, { dispatcher }))).rejects.toHaveProperty('cause.message', 'mine')
})
