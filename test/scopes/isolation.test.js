import { once } from 'node:events'
import http from 'node:http'
import net from 'node:net'
import tls from 'node:tls'
import { configure, ejectCassette, insertCassette, useCassette } from 'cassette-vcr'
import supertest from 'supertest'
import * as undici from 'undici'
import * as undici6 from 'undici6'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { causeOf, nodeRequest, rejection, text } from '../support/clients.js'
import { cassetteOf, recordThenReplay, temporaryLibrary } from '../support/library.js'
import { runScript } from '../support/processes.js'
import { certificates, closedUrl, expectNoConnection, listen, readAll, sleep, startServer } from '../support/servers.js'

const library = temporaryLibrary()

function cappedPool({ Pool }, url) {
  const pool = new Pool(url, { connections: 3 })
  onTestFinished(() => pool.close())
  return pool
}

/** Each makes a client whose connections all callers share. */
const POOLED = {
  fetch: (url) => (headers) => text(url, { headers }),
  'http.Agent': (url) => {
    const agent = new http.Agent({ keepAlive: true, maxSockets: 3 })
    return async (headers) => String((await nodeRequest(url, { agent, headers })).body)
  },
  ...Object.fromEntries(
    Object.entries({ undici, undici6 }).flatMap(([name, client]) => [
      [
        `${name} Pool`,
        (url, pool = cappedPool(client, url)) =>
          async (headers) =>
            (await pool.request({ method: 'GET', path: '/', headers })).body.text(),
      ],
      [
        `${name} fetch over a Pool`,
        (url, dispatcher = cappedPool(client, url)) =>
          async (headers) =>
            (await client.fetch(url, { dispatcher, headers })).text(),
      ],
    ]),
  ),
}

describe.each(Object.entries(POOLED))('%s', (_, makeClient) => {
  test('50 concurrent scopes on one URL each see and save only their own traffic', async () => {
    const server = await startServer(async ({ headers }, response, _, number) => {
      await sleep(number % 5)
      response.end(headers['x-who'])
    })
    const send = makeClient(server.url)
    const names = Array.from({ length: 50 }, (_, index) => `scope-${index}`)
    const own = (name) => [`${name} a`, `${name} b`]
    const runAll = (who) =>
      Promise.all(
        names.map((name) =>
          useCassette(name, async () => [await send({ 'x-who': who(name)[0] }), await send({ 'x-who': who(name)[1] })]),
        ),
      )

    expect(await runAll(own)).toEqual(names.map(own))
    expect(names.map(library.answers)).toEqual(names.map(own))
    await server.stop()
    expect(await expectNoConnection(() => runAll(() => ['any', 'any']))).toEqual(names.map(own))
  })

  test('no request escapes over a connection from before the insert, and real ones work after', async () => {
    const server = await startServer()
    const send = makeClient(server.url)
    await Promise.all([send(), send()])
    await sleep(10)
    library.write('tape', cassetteOf({ uri: server.url, body: 'stored', headers: { 'Content-Length': 6 } }))
    await useCassette('tape', async () => {
      expect(await send()).toBe('stored')
      const error = await rejection(send())
      expect((error.cause ?? error).code).toBe('ERR_CASSETTE_UNHANDLED_REQUEST')
    })
    expect(await send()).toBe('3 GET /')
    await sleep(10)
    expect(await useCassette('new', send.bind(null, {}))).toBe('4 GET /')
    expect(library.answers('new')).toEqual(['4 GET /'])
    expect(await send()).toBe('5 GET /')
  })
})

describe('an app server in the same process', () => {
  async function startApp() {
    const api = await startServer()
    const app = http.createServer(async (_, response) =>
      response.end(await text(`${api.url}/upstream`).catch((error) => error.cause.message)),
    )
    configure({ ignoreRequest: ({ uri }) => !uri.startsWith(api.url) })
    return { api, app }
  }

  test('has its outgoing calls recorded while the calls to it are ignored', async () => {
    const { api, app } = await startApp()
    await listen(app)
    const visit = () => useCassette('tape', async () => (await supertest(app).get('/page')).text)
    await visit()
    await api.stop()
    expect(await visit()).toBe('1 GET /upstream')
    expect(library.answers('tape')).toEqual(['1 GET /upstream'])
  })

  test('is refused, with the reason, while several scopes are open', async () => {
    const { api, app } = await startApp()
    await listen(app)
    const visit = supertest(app).get('/page')
    const [{ text: answer }] = await Promise.all([useCassette('one', () => visit), useCassette('two', () => visit)])
    expect(answer).toContain("outside any useCassette callback while several are open ('one', 'two')")
    expect(api.requests).toEqual([])
  })
})

describe('the process', () => {
  const SNAPSHOT = `
    import dc from 'node:diagnostics_channel'
    import http from 'node:http'
    import http2 from 'node:http2'
    import https from 'node:https'
    import net from 'node:net'
    import tls from 'node:tls'
    import { isDeepStrictEqual } from 'node:util'
    const session = http2.connect('http://localhost', { createConnection: () => new net.Socket() }).on('error', () => {})
    session.destroy()
    const owners = [http, https, http2, net, tls, http.Agent.prototype, http.ClientRequest.prototype, net.Socket.prototype, Object.getPrototypeOf(session)]
    const snapshot = () => [
      fetch,
      ...owners.map((owner) => Reflect.ownKeys(owner).map((key) => [key, Object.getOwnPropertyDescriptor(owner, key).value]).filter(([, value]) => typeof value === 'function' || value === undefined)),
      ['request:create', 'client:sendHeaders', 'client:beforeConnect'].map((name) => dc.hasSubscribers('undici:' + name)),
      process.listenerCount('exit'),
    ]`

  test('is unchanged by the import, and after the last eject, and exits by itself', async () => {
    const server = await startServer((request, response) =>
      request.url === '/endless'
        ? response.writeHead(200, { 'Content-Type': 'text/event-stream' }).write('a')
        : response.end('ok'),
    )
    const script = `${SNAPSHOT}
      const get = (path) => new Promise((resolve) => http.get('${server.url}' + path, resolve))
      await (await fetch('${server.url}')).text()
      const before = snapshot()
      const vcr = await import('cassette-vcr')
      console.log(isDeepStrictEqual(snapshot(), before))
      for (const phase of ['record', 'replay']) {
        await vcr.useCassette('tape', async () => {
          console.log(isDeepStrictEqual(snapshot(), before))
          await Promise.all([(await fetch('${server.url}')).text(), (await get('/')).toArray()])
          const endless = await get('/endless')
          if (phase === 'record') endless.destroy()
        })
      }
      console.log(isDeepStrictEqual(snapshot(), before), await (await fetch('${server.url}')).text())`
    server.server.keepAliveTimeout = 600_000
    expect(await runScript(library.root, script, { importsPackage: false })).toMatchObject({
      code: 0,
      stdout: 'true\nfalse\nfalse\ntrue ok\n',
      stderr: '',
    })
  })

  test('stays alive while a replayed request hangs, as it would live', async () => {
    library.write(
      'tape',
      "http_interactions:\n- request: { method: get, uri: 'http://localhost/' }\n  unfinished: true\n",
    )
    const script = `await vcr.useCassette('tape', () => fetch('http://localhost/', { signal: AbortSignal.timeout(200) }).catch(({ name }) => console.log(name)))`
    expect(await runScript(library.root, script)).toMatchObject({ code: 0, stdout: 'TimeoutError\n' })
  })

  test('survives a connection that is closed while timers are fake', async () => {
    const headers = { 'Content-Length': 0, Connection: 'keep-alive', 'Keep-Alive': 'timeout=3' }
    library.write('tape', cassetteOf({ uri: 'http://localhost/', headers }))
    const script = `
      const real = clearTimeout
      await vcr.useCassette('tape', async () => {
        await (await fetch('http://localhost/')).text()
        globalThis.clearTimeout = () => {}
      })
      globalThis.clearTimeout = real
      for (let round = 0; round < 15; round++) await new Promise((resolve) => setTimeout(resolve, 100)).then(() => gc())`
    expect(await runScript(library.root, script, { flags: ['--expose-gc'] })).toMatchObject({ code: 0, stderr: '' })
  })

  test('keeps no cassette, socket or listener after 1,000 cycles', async () => {
    library.write(
      'tape',
      cassetteOf(...['a', 'b'].map((name) => ({ uri: `http://localhost/${name}`, headers: { 'Content-Length': 0 } }))),
    )
    const script = `
      import dc from 'node:diagnostics_channel'
      import http from 'node:http'
      const kept = []
      dc.subscribe('undici:client:connected', ({ socket }) => kept.push(new WeakRef(socket)))
      const listeners = () => process.eventNames().reduce((sum, name) => sum + process.listenerCount(name), 0)
      const before = listeners()
      async function work(cassette) {
        await (await fetch('http://localhost/a')).text()
        const response = await new Promise((resolve) => http.get('http://localhost/b', resolve))
        kept.push(new WeakRef(cassette), new WeakRef(response.socket))
        await response.toArray()
      }
      for (let cycle = 0; cycle < 1000; cycle++) {
        if (cycle % 2) await vcr.useCassette('tape', work)
        else await work(vcr.insertCassette('tape')).then(() => vcr.ejectCassette())
      }
      for (let round = 0; round < 3; round++) await new Promise((resolve) => setTimeout(resolve, 600)).then(() => gc())
      console.log(JSON.stringify({ watched: kept.length, alive: kept.filter((ref) => ref.deref()).length, listeners: listeners() - before }))`
    const { stdout, stderr } = await runScript(library.root, script, { flags: ['--expose-gc'] })
    expect(stderr).toBe('')
    const { watched, alive, listeners } = JSON.parse(stdout)
    expect([watched >= 3000, listeners]).toEqual([true, 0])
    expect(alive).toBeLessThan(20)
  })
})

describe('other sockets are untouched', () => {
  test('raw TCP in which the server speaks first', async () => {
    const server = await listen(net.createServer((socket) => socket.end('220 hello')))
    insertCassette('tape', { record: 'none' })
    const socket = net.connect(server.port, '127.0.0.1')
    expect(Object.getPrototypeOf(socket)).toBe(net.Socket.prototype)
    expect(String(await readAll(socket))).toBe('220 hello')
  })

  test('raw TLS, with the real certificate', async () => {
    const server = await listen(tls.createServer(certificates.trusted, (socket) => socket.pipe(socket)))
    insertCassette('tape', { record: 'none' })
    const socket = tls.connect(server.port, '127.0.0.1')
    await once(socket, 'secureConnect')
    expect(socket.getPeerCertificate().subject.CN).toBe('trusted')
    expect(String(await readAll(socket.end('echo')))).toBe('echo')
  })

  test('a closed port still refuses', async () => {
    const { port } = new URL(await closedUrl())
    insertCassette('tape')
    expect((await once(net.connect(Number(port), '127.0.0.1'), 'error'))[0].code).toBe('ECONNREFUSED')
  })

  test('also right beside a fetch to the same port', async () => {
    const server = await startServer()
    insertCassette('tape', { record: 'none' })
    const refused = causeOf(fetch(server.url))
    const socket = net.connect(server.port, '127.0.0.1')
    expect(Object.getPrototypeOf(socket)).toBe(net.Socket.prototype)
    socket.destroy()
    await refused
  })
})

test('fake timers hang nothing, and do not date the recording', async () => {
  const server = await startServer((_, response) => response.write('a', () => response.end('b')))
  vi.useFakeTimers({ now: 0 })
  const { replayed } = await recordThenReplay(
    server,
    async () => {
      const unawaited = nodeRequest(server.url)
      return [await text(server.url), await text(server.url), String((await unawaited).body)]
    },
    { playbackTiming: 'recorded' },
  )
  insertCassette('unawaited', { record: 'none' })
  void fetch(server.url).catch(() => {})
  await ejectCassette()
  expect(replayed).toEqual(['ab', 'ab', 'ab'])
  expect(library.interactions('tape')[0].recordedAt.getFullYear()).toBeGreaterThan(2020)
})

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
    insertCassette('tape')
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
    insertCassette('tape')
    const [, socket] = await upgrade(server.url)
    expect(String(await readAll(socket.end('both ways')))).toBe('both ways')
  })
})
