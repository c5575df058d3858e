// The native fetch of Bun and Deno: live, recording and replay must not be told apart.
import { Readable } from 'node:stream'
import zlib from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { digest, withoutBoundary } from '../differential/compare.js'
import { EXCHANGES, handlerFor } from '../differential/exchanges.js'
import { cassetteOf, temporaryLibrary } from '../support/library.js'
import { certificates, closedUrl, sleep, startServer } from '../support/servers.js'
import { NATIVE, RECORDING, REPLAYING, RUNTIMES, under, workers } from './helpers.js'

const library = temporaryLibrary()
const inside = workers(library)
const MISS = 'ERR_CASSETTE_UNHANDLED_REQUEST'

/** A request of the differential suite, as JSON. */
async function portable({ body, form, ...init } = {}) {
  if (body instanceof Readable) return { ...init, pieces: (await body.toArray()).map(String) }
  return {
    ...init,
    hasForm: Boolean(form),
    ...(Buffer.isBuffer(body) ? { base64: body.toString('base64') } : { body }),
  }
}

async function observe(_, url, { pieces, hasForm, base64, ...init }) {
  if (base64) init.body = Buffer.from(base64, 'base64')
  if (hasForm) (init.body = new FormData()).set('file', new Blob(['héllo']), 'a.txt')
  if (pieces) {
    const pull = async (controller) => {
      await new Promise((resolve) => setTimeout(resolve, 15))
      if (pieces.length > 0) controller.enqueue(Buffer.from(pieces.shift()))
      else controller.close()
    }
    Object.assign(init, { body: new ReadableStream({ pull }), duplex: 'half' })
  }
  try {
    const response = await fetch(url, init)
    const { status, statusText, redirected, type, headers } = response
    const body = Buffer.from(await response.arrayBuffer()).toString('base64')
    return {
      status,
      statusText,
      url: response.url,
      redirected,
      type,
      headers: [...headers],
      cookies: headers.getSetCookie(),
      body,
    }
  } catch ({ name, code, message, cause }) {
    // Deno names the client's own port.
    return { error: { name, code, message, cause: cause?.message.replace(/from \S+/, '') } }
  }
}

const digested = (seen) =>
  seen.body === undefined ? seen : { ...seen, body: digest(Buffer.from(seen.body, 'base64')) }

describe.each(NATIVE)('%s', (runtime) => {
  const run = (options, task, ...args) => under(inside, runtime, options, task, ...args)

  async function expectSameThreeWays(server, task, ...args) {
    const received = () =>
      server?.requests
        .splice(0)
        .map(withoutBoundary)
        .map((request) => ({ ...request, rawHeaders: request.rawHeaders.map((text) => text.toLowerCase()).sort() }))
    const recording = digested(await run(RECORDING, task, ...args))
    const receivedRecording = received()
    const live = digested(await run(null, task, ...args))
    expect(recording, 'while recording').toEqual(live)
    expect(receivedRecording, 'at the server').toEqual(received())
    await server?.stop()
    expect(digested(await run(REPLAYING, task, ...args)), 'on replay').toEqual(live)
    expect(library.warnings).toEqual([])
    return live
  }

  const cases = Object.entries(EXCHANGES)
    .filter(([, { needs }]) => needs !== 'getBody')
    .flatMap(([name, exchange]) => [
      [name, exchange, false],
      ...(exchange.overTls ? [[`${name}, over TLS`, exchange, true]] : []),
    ])

  test.each(cases)('%s', async (_, exchange, tls) => {
    const server = await startServer(handlerFor(exchange), { tls: tls && certificates.issued })
    const seen = await expectSameThreeWays(
      server,
      observe,
      `${server.url}/path?q=1`,
      await portable(exchange.request?.()),
    )
    const { body, ...expected } = exchange.fails ? { error: {} } : exchange.expected
    expect(seen).toMatchObject(body ? { ...expected, body: digest(body) } : expected)
    expect(library.interactions('demo')).toHaveLength(exchange.hops ?? 1)
  })

  test('a refused connection', async () => {
    expect(await expectSameThreeWays(undefined, observe, await closedUrl(), {})).toHaveProperty('error')
    expect(library.interactions('demo')[0].error.code).toBe('ECONNREFUSED')
  })

  test('a certificate that is not trusted', async () => {
    const server = await startServer(undefined, { tls: certificates.private })
    expect(await expectSameThreeWays(server, observe, server.url, {})).toHaveProperty('error')
  })

  test("the runtime's own options apply", async () => {
    const server = await startServer((_, response) => response.end('private'), { tls: certificates.privatelyIssued })
    const send = async (_, url, ca) => {
      const own = globalThis.Deno ? { client: globalThis.Deno.createHttpClient({ caCerts: [ca] }) } : { tls: { ca } }
      return [await (await fetch(url, own)).text()]
    }
    expect(await expectSameThreeWays(server, send, server.url, certificates.private.cert)).toEqual(['private'])
  })

  test.each([
    [301, 'POST', 'follow'],
    [302, 'PUT', 'follow'],
    [303, 'PUT', 'follow'],
    [308, 'POST', 'follow'],
    [302, 'POST', 'manual'],
    [302, 'POST', 'error'],
  ])('a %i after a %s with redirect: %s, to another origin', async (status, method, redirect) => {
    const other = await startServer(({ method, headers }, response, body) =>
      response.end(`${method} ${body} ${'authorization' in headers}`),
    )
    const server = await startServer((_, response) => response.writeHead(status, { Location: other.url }).end())
    const both = { requests: server.requests, stop: () => Promise.all([server.stop(), other.stop()]) }
    const seen = await expectSameThreeWays(both, observe, server.url, {
      method,
      body: 'a',
      redirect,
      headers: { authorization: 'Bearer made-up' },
    })
    expect(seen.redirected).toBe({ follow: true, manual: false }[redirect])
  })

  test("a decoded response can be given to the runtime's own server", async () => {
    const server = await startServer(handlerFor(EXCHANGES.gzip))
    async function throughServer({ configure, useCassette }, url) {
      const options = { hostname: '127.0.0.1', port: 0, onListen() {}, fetch: () => fetch(url) }
      const own = globalThis.Bun?.serve(options) ?? globalThis.Deno.serve(options, options.fetch)
      const host = `127.0.0.1:${own.port ?? own.addr.port}`
      configure({ ignoreHosts: [host] })
      const get = async () => [
        await (await fetch(`http://${host}`)).text(),
        (await fetch(url)).clone().headers.get('content-encoding'),
      ]
      const seen = [await get(), await useCassette('demo', get), await useCassette('demo', get)]
      await (own.stop?.() ?? own.shutdown())
      return seen
    }
    const [live, ...others] = await inside(runtime, throughServer, server.url)
    expect([others, server.requests.length]).toEqual([[live, live], 4])
  })

  test('a Request, with a login in its URL', async () => {
    const server = await startServer(({ method }, response, body) => response.end(`${method} ${body}`))
    const send = async (_, url) => [
      await (await fetch(new Request(`${url}#end`, { method: 'PUT', body: 'abc' }))).text(),
    ]
    expect(await expectSameThreeWays(server, send, server.url.replace('//', '//ada:made-up-word@'))).toEqual([
      'PUT abc',
    ])
    expect(library.read('demo')).not.toMatch(/made-up-word|YWRhOm1h/)
  })

  test.each([undefined, 'gzip'])('a stream keeps its chunks, with the coding %s', async (coding) => {
    const server = await startServer(async (_, response) => {
      response.writeHead(200, { 'Content-Type': 'text/event-stream', ...(coding && { 'Content-Encoding': coding }) })
      const out = coding ? zlib.createGzip({ flush: zlib.constants.Z_SYNC_FLUSH }) : response
      if (coding) out.pipe(response)
      for (const piece of ['one', 'two', 'three']) await sleep(40, out.write(piece))
      out.end()
    })
    const read = async (_, url) => {
      const pieces = []
      for await (const piece of (await fetch(url)).body) pieces.push(Buffer.from(piece).toString())
      return pieces
    }
    expect(await expectSameThreeWays(server, read, server.url)).toEqual(['one', 'two', 'three'])
  })

  test('aborts, before the call, before the answer and in the body, and a cancelled body', async () => {
    const closed = []
    const server = await startServer(({ url }, response) => {
      response.on('close', () => closed.push(url))
      if (url !== '/silent') response.writeHead(200, { 'Content-Type': 'text/event-stream' }).write('a')
    })
    async function abortAll(_, url) {
      const nameOf = (promise) => promise.catch(({ name }) => name)
      const controller = new AbortController()
      const reader = (await fetch(`${url}/body`, { signal: controller.signal })).body.getReader()
      await reader.read()
      controller.abort()
      const cancelled = (await fetch(`${url}/cancelled`)).body.getReader()
      await cancelled.read()
      await cancelled.cancel()
      return [
        await nameOf(reader.read()),
        await nameOf(fetch(`${url}/never`, { signal: AbortSignal.abort() })),
        await nameOf(fetch(`${url}/silent`, { signal: AbortSignal.timeout(100) })),
      ]
    }
    const stop = async () => {
      await expect.poll(() => closed.length).toBe(6)
      await server.stop()
    }
    expect(await expectSameThreeWays({ ...server, stop }, abortAll, server.url)).toEqual([
      'AbortError',
      'AbortError',
      'TimeoutError',
    ])
  })

  test('the record modes, and a miss', async () => {
    const server = await startServer()
    const get = (_, url, paths) =>
      Promise.all(
        paths.map((path) =>
          fetch(url + path).then(
            (response) => response.text(),
            ({ cause }) => cause.code,
          ),
        ),
      )
    const inMode = (record, ...paths) => run({ record }, get, server.url, paths)
    expect(await inMode('none', '/a')).toEqual([MISS])
    expect(await inMode('once', '/a')).toEqual(['1 GET /a'])
    expect(await inMode('once', '/a', '/b')).toEqual(['1 GET /a', MISS])
    expect(await inMode('new_episodes', '/a', '/b')).toEqual(['1 GET /a', '2 GET /b'])
    expect(await inMode('all', '/b')).toEqual(['3 GET /b'])
    expect([library.answers('demo'), server.requests.length]).toEqual([['3 GET /b'], 3])
    expect(library.warnings[1]).toContain(`Closest recorded request: #1 GET ${server.url}/a`)
  })

  test('secrets stay out of the file, also of a compressed body, and replay works with others', async () => {
    const server = await startServer(({ headers }, response) =>
      response.setHeader('Content-Encoding', 'gzip').end(zlib.gzipSync(headers.authorization)),
    )
    const send = async (_, url, key) =>
      (await fetch(`${url}?api_key=${key}`, { headers: { authorization: `Bearer ${key}` } })).text()
    await run({}, send, server.url, 'made-up-real-key')
    await server.stop()
    expect(library.read('demo')).not.toContain('real-key')
    expect(await run(REPLAYING, send, server.url, 'made-up-dummy')).toBe('Bearer made-up-dummy')
  })

  test('stubs, their errors and assertions, with no cassette', async () => {
    const seen = await run(null, async ({ stubRequest, assertRequested }) => {
      const stub = stubRequest('post', 'http://localhost:1/a')
        .with({ body: { id: 1 } })
        .toReturnJson({ ok: true })
        .toTimeout()
      const send = (path) =>
        fetch(`http://localhost:1${path}`, {
          method: 'POST',
          body: '{"id":1}',
          headers: { 'content-type': 'application/json' },
        }).then(
          (response) => response.json(),
          (error) => (error.cause ?? error).code,
        )
      const all = [await send('/a'), await send('/a'), await send('/b')]
      assertRequested(stub, { times: 2 })
      return all
    })
    expect(seen).toEqual([{ ok: true }, 'ETIMEDOUT', MISS])
  })

  test('concurrent cassettes stay apart, and each request is seen once', async () => {
    const server = await startServer(async ({ headers }, response, _, number) =>
      response.end(await sleep(number % 5).then(() => headers['x-who'])),
    )
    const names = ['a', 'b', 'c', 'd']
    const runAll = ({ useCassette, http, requestHistory }, url, names, who) =>
      Promise.all(
        names.map((name) =>
          useCassette(name, async () => {
            const headers = { 'x-who': who ?? name }
            const first = await (await fetch(url, { headers })).text()
            const response = await new Promise((resolve) => http.get(url, { headers }, resolve))
            return [first, (await response.toArray()).join(''), requestHistory().length]
          }),
        ),
      )
    const expected = names.map((name) => [name, name, 2])
    expect([await run(null, runAll, server.url, names), names.map(library.answers)]).toEqual([
      expected,
      names.map((name) => [name, name]),
    ])
    await server.stop()
    expect(await run(null, runAll, server.url, names, 'anyone')).toEqual(expected)
  })

  test('a reference from before the insert is intercepted, and an eject waits for what nobody awaits', async () => {
    const server = await startServer((_, response) => sleep(30).then(() => response.end('late')))
    await run(null, ({ useCassette }, url, early = fetch) => useCassette('demo', () => void early(url)), server.url)
    expect(library.answers('demo')).toEqual(['late'])
  })

  test('an ignored host, turnedOff and other schemes are left alone', async () => {
    const server = await startServer()
    library.write('demo', cassetteOf())
    const get = async ({ configure, turnedOff }, url) => {
      const text = async (address) => (await fetch(address)).text()
      const first = await turnedOff(() => text(url))
      configure({ ignoreLocalhost: true })
      return [first, await text(url), await text('data:,inline')]
    }
    expect([await run(REPLAYING, get, server.url), library.warnings]).toEqual([['1 GET /', '2 GET /', 'inline'], []])
  })
})

describe.each(Object.keys(RUNTIMES))('what %s records replays on the other two', (recorder) => {
  const SHARED = [
    'binary',
    'gzip',
    'br',
    'a binary upload',
    'header case, order and repeats',
    'HEAD',
    '204',
    'redirects',
    'a reset before the response',
    'a body cut short of its length',
  ]
  const gist = ({ status, url, redirected, cookies, body, error }) => ({
    status,
    url,
    redirected,
    cookies,
    body,
    error: error?.name,
  })

  test('a form with a text file, matched on its body', async () => {
    const server = await startServer()
    function upload({ useCassette }, url) {
      const body = new FormData()
      body.set('file', new File(['hi'], 'a.txt', { type: 'text/plain' }))
      return useCassette(
        'demo',
        { matchRequestsOn: ['uri', 'body'] },
        async () => (await fetch(url, { method: 'POST', body })).status,
      )
    }
    for (const runtime of [recorder, ...Object.keys(RUNTIMES)])
      expect(await inside(runtime, upload, server.url)).toBe(200)
    expect(server.requests).toHaveLength(1)
  })

  test.each(SHARED)('%s', async (name) => {
    const server = await startServer(handlerFor(EXCHANGES[name]))
    const args = [observe, `${server.url}/path?q=1`, await portable(EXCHANGES[name].request?.())]
    const recorded = gist(await under(inside, recorder, RECORDING, ...args))
    await server.stop()
    for (const runtime of Object.keys(RUNTIMES))
      expect(gist(await under(inside, runtime, REPLAYING, ...args)), runtime).toEqual(recorded)
  })
})
