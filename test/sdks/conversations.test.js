import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js'
import { LoggingMessageNotificationSchema } from '@modelcontextprotocol/sdk/types.js'
import { bodyWithoutFields, uriWithoutParams, useCassette } from 'cassette-vcr'
import { JsonRpcProvider } from 'ethers'
import * as oidc from 'openid-client'
import { io } from 'socket.io-client'
import { describe, expect, test, vi } from 'vitest'
import { text } from '../support/clients.js'
import { cassetteOf, recordThenReplay, temporaryLibrary } from '../support/library.js'
import { sleep, startServer } from '../support/servers.js'
import { threeWays } from './helpers.js'
import { json, mcpServer, oidcServer, rpcServer, socketIoServer } from './servers.js'

const library = temporaryLibrary()

describe('pushed data comes after its cause', () => {
  test("an MCP server's notification", async () => {
    const server = await mcpServer()
    const events = await threeWays(server, async () => {
      const [client, seen] = [new Client({ name: 'client', version: '1' }), []]
      client.setNotificationHandler(LoggingMessageNotificationSchema, ({ params }) => void seen.push(params.data))
      await client.connect(new StreamableHTTPClientTransport(new URL(server.url)))
      for (const round of [1, 2]) {
        await sleep(100)
        seen.push(`call ${round}`)
        await client.callTool({ name: 'work' })
        seen.push('result')
      }
      await sleep(100)
      await client.close()
      return seen
    })
    expect([events, library.warnings]).toEqual([['call 1', 'working', 'result', 'call 2', 'working', 'result'], []])
  })

  test.each([[['polling']], [['polling', 'websocket']], [['websocket']]])('socket.io over %j', async (transports) => {
    const server = await socketIoServer()
    async function talk() {
      const [socket, seen] = [io(server.url, { transports, forceNew: true, reconnection: false }), []]
      socket.on('news', (news) => seen.push(news))
      for (const word of ['one', 'two', 'three']) {
        seen.push(`asks ${word}`)
        seen.push(await socket.timeout(5000).emitWithAck('ask', word))
        if (word === 'two') await sleep(250)
      }
      seen.push(socket.io.engine.transport.name)
      socket.close()
      await sleep(50)
      return seen
    }
    const events = await threeWays(server, talk, { matchRequestsOn: ['method', uriWithoutParams('t')] })
    expect(events).toEqual([
      ...['one', 'two', 'three'].flatMap((word) => [`asks ${word}`, `about ${word}`, word.toUpperCase()]),
      transports.at(-1),
    ])
  })

  test('socket.io that asks once and closes in the middle of its upgrade, recorded anew each time', async () => {
    const server = await socketIoServer()
    const options = { matchRequestsOn: ['method', uriWithoutParams('t')], failOnUnhandledRequest: true }
    async function talk() {
      const socket = io(server.url, { forceNew: true, reconnection: false })
      return await socket.emitWithAck('ask', 'hi').finally(() => socket.close())
    }
    const names = ['a', 'b', 'c', 'd', 'e']
    for (const name of names) await useCassette(name, options, talk)
    await server.stop()
    for (const name of names) expect(await useCassette(name, options, talk)).toBe('HI')
  })

  async function longPoll() {
    let waiting
    const server = await startServer(({ url }, response) => {
      if (url === '/poll') return void (waiting = response)
      waiting.end('pushed')
      response.end('ok')
    })
    const talk = async (pause = () => sleep(100)) => {
      const seen = []
      const poll = text(`${server.url}/poll`).then((news) => seen.push(news))
      await pause()
      seen.push('triggers')
      await Promise.all([text(`${server.url}/trigger`), poll])
      return seen
    }
    await useCassette('demo', () => talk())
    await server.stop()
    return { url: server.url, talk }
  }

  test('with fake timers too, and a cause that never comes does not hang it', async () => {
    const { url, talk } = await longPoll()
    const pause = sleep(60)
    vi.useFakeTimers()
    expect(await useCassette('demo', () => talk(() => pause))).toEqual(['triggers', 'pushed'])
    expect(await useCassette('demo', () => text(`${url}/poll`))).toBe('pushed')
  })

  test('and a cause that has been edited out is not waited for', async () => {
    const { talk } = await longPoll()
    const hooks = { beforePlayback: (interaction) => Object.assign(interaction, { id: undefined }) }
    expect(await useCassette('demo', { hooks }, () => talk())).toEqual(['pushed', 'triggers'])
  })

  test('but not in a run that sends its requests in quite another order', async () => {
    const uri = (name) => `http://127.0.0.1:20001/${name}`
    const file = JSON.parse(cassetteOf(...Array.from({ length: 40 }, (_, index) => ({ uri: uri(index) }))).slice(4))
    Object.assign(file.http_interactions[10], { came_after: ['head: request 1, 600000 ms'] })
    Object.assign(file.http_interactions[11], { id: 1 })
    library.write('demo', JSON.stringify(file))
    await useCassette('demo', async () => {
      for (const index of [39, 0, 1, 2]) await text(uri(index))
      expect((await fetch(uri(10))).status).toBe(200)
    })
  })

  test('while sequential traffic gets no keys for it', async () => {
    const server = await startServer(async (_, response) => {
      response.writeHead(200, { 'Content-Type': 'text/event-stream' }).write('data: 1\n\n')
      await sleep(30)
      response.end('data: 2\n\n')
    })
    await useCassette('demo', async () => [await text(server.url), await text(server.url), await text(server.url)])
    expect(library.read('demo')).not.toMatch(/came_after|\bid:|format_version: 2/)
  })
})

describe("an echo has this run's value", () => {
  test('the id of a JSON-RPC call, alone and in a batch', async () => {
    const server = await rpcServer()
    const provider = new JsonRpcProvider(server.url, 1, { staticNetwork: true, cacheTimeout: -1 })
    const ask = async () => [
      await provider.send('own_thing', []),
      ...(await Promise.all([provider.getBlockNumber(), provider.send('eth_gasPrice', [])])),
    ]
    const options = { matchRequestsOn: ['method', 'uri', bodyWithoutFields('id')] }
    const { recorded, replayed } = await recordThenReplay(server, ask, options)
    expect([recorded, replayed]).toEqual(Array(2).fill([{ id: 1 }, 42, '0x7']))
  })

  test('also in an event stream, with the other bytes as they were', async () => {
    const answer = (id) => `event: message\ndata: {"id": ${id}, "result":{"id":1,"n":1.0,"list":[{"id":1}]}}\n\n`
    const server = await startServer((_, response, body) => response.end(answer(JSON.parse(body).id)))
    const call = (phase) =>
      text(server.url, {
        method: 'POST',
        headers: { 'Content-Type': 'application/json' },
        body: `{"id":${phase === 'record' ? 1 : 250}}`,
      })
    expect((await recordThenReplay(server, call, { matchRequestsOn: [bodyWithoutFields('id')] })).replayed).toBe(
      answer(250),
    )
  })

  test("OIDC's state in a Location, and its nonce in an id token", async () => {
    const server = await oidcServer()
    async function logIn(secret) {
      const config = await oidc.discovery(new URL(server.url), 'app', secret, undefined, {
        execute: [oidc.allowInsecureRequests],
      })
      const [state, nonce] = [oidc.randomState(), oidc.randomNonce()]
      const { headers } = await fetch(
        oidc.buildAuthorizationUrl(config, { redirect_uri: 'http://localhost/back', scope: 'openid', state, nonce }),
        { redirect: 'manual' },
      )
      const tokens = await oidc.authorizationCodeGrant(config, new URL(headers.get('location')), {
        expectedState: state,
        expectedNonce: nonce,
      })
      return tokens.claims().sub
    }
    expect(await threeWays(server, logIn, { matchRequestsOn: ['method', uriWithoutParams('state', 'nonce')] })).toBe(
      'ada',
    )
    expect(library.warnings).toEqual([])
  })

  test('a short value only under its own name, and none that no matcher names', async () => {
    const server = await startServer((_, response) =>
      json(response, { page: 1, state: '1', items: [{ state: '1' }] }, { Link: '</?state=1&page=1>' }),
    )
    const get = async (phase) => {
      const response = await fetch(`${server.url}/?state=${phase === 'record' ? 1 : 'a%20b'}`)
      return [response.headers.get('link'), await response.text()]
    }
    const { recorded, replayed } = await recordThenReplay(server, get, { matchRequestsOn: [uriWithoutParams('state')] })
    expect(replayed).toEqual(['</?state=a%20b&page=1>', '{"page":1,"state":"a b","items":[{"state":"1"}]}'])
    expect(await useCassette('demo', { matchRequestsOn: ['path'] }, get)).toEqual(recorded)
  })
})
