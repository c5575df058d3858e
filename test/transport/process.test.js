import { ejectCassette, insertCassette } from 'cassette-vcr'
import { describe, expect, test, vi } from 'vitest'
import { nodeRequest, text } from '../support/clients.js'
import { cassetteOf, recordThenReplay, temporaryLibrary } from '../support/library.js'
import { runScript } from '../support/processes.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()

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
        await vcr.useCassette('demo', async () => {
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

  test('exits while it records a request whose socket is unreferenced', async () => {
    const { url } = await startServer(() => {})
    const script = `vcr.insertCassette('demo'); (await import('node:http')).get('${url}').on('socket', (socket) => socket.unref())`
    expect((await runScript(library.root, script)).code).toBe(0)
  })

  test('stays alive while a replayed request hangs, as it would live', async () => {
    library.write(
      'demo',
      "http_interactions:\n- request: { method: get, uri: 'http://localhost/' }\n  unfinished: true\n",
    )
    const script = `await vcr.useCassette('demo', () => fetch('http://localhost/', { signal: AbortSignal.timeout(200) }).catch(({ name }) => console.log(name)))`
    expect(await runScript(library.root, script)).toMatchObject({ code: 0, stdout: 'TimeoutError\n' })
  })

  test('survives a connection that is closed while timers are fake', async () => {
    const headers = { 'Content-Length': 0, Connection: 'keep-alive', 'Keep-Alive': 'timeout=3' }
    library.write('demo', cassetteOf({ uri: 'http://localhost/', headers }))
    const script = `
      const real = clearTimeout
      await vcr.useCassette('demo', async () => {
        await (await fetch('http://localhost/')).text()
        globalThis.clearTimeout = () => {}
      })
      globalThis.clearTimeout = real
      for (let round = 0; round < 15; round++) await new Promise((resolve) => setTimeout(resolve, 100)).then(() => gc())`
    expect(await runScript(library.root, script, { flags: ['--expose-gc'] })).toMatchObject({ code: 0, stderr: '' })
  })

  test('keeps no cassette, socket or listener after 1,000 cycles', async () => {
    library.write(
      'demo',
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
        if (cycle % 2) await vcr.useCassette('demo', work)
        else await work(vcr.insertCassette('demo')).then(() => vcr.ejectCassette())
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
  expect(library.interactions('demo')[0].recordedAt.getFullYear()).toBeGreaterThan(2020)
})
