// The global WebSocket of Bun and Deno.
import { useCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import Ws, { WebSocketServer } from 'ws'
import { temporaryLibrary } from '../support/library.js'
import { certificates, closedUrl, startServer } from '../support/servers.js'
import { NATIVE, RECORDING, REPLAYING, under, workers } from './helpers.js'

const library = temporaryLibrary()
const inside = workers(library)

/** Repeats each message, until it is told to close or to drop the connection. */
async function startEcho(tls) {
  const server = await startServer(undefined, { tls })
  const heard = []
  new WebSocketServer({ server: server.server, handleProtocols: (offered) => [...offered].at(-1) }).on(
    'connection',
    (socket) => {
      socket.on('close', (code, reason) => heard.push(`${code} ${reason.toString()}`))
      socket.on('message', (/** @type {Buffer} */ data, binary) => {
        if (String(data) === 'close') socket.close(4001, 'bye')
        else if (String(data) === 'drop') socket.terminate()
        else socket.send(data, { binary })
      })
    },
  )
  return { ...server, heard, url: server.url.replace('http', 'ws') }
}

/** Says one thing for each that it hears. A list is the arguments of `close`. */
function converse(_, url, sayings, Client = WebSocket) {
  const socket = new Client(url, ['first', 'second'])
  const events = [socket instanceof Client, socket.readyState]
  const left = [...sayings]
  const sayNext = (next = left.shift()) => {
    if (Array.isArray(next)) events.push(socket.close(...next) ?? socket.readyState >= 2)
    else socket.send(next === 'bytes' ? new Uint8Array([0, 255]) : next)
  }
  socket.binaryType = 'arraybuffer'
  socket.onopen = () => sayNext(void events.push(`open ${socket.protocol} ${socket.readyState}`))
  socket.onmessage = ({ data }) =>
    sayNext(void events.push(typeof data === 'string' ? data : [...new Uint8Array(data)]))
  socket.onerror = () => events.push('error')
  return new Promise(
    (resolve) =>
      (socket.onclose = ({ code, reason, wasClean }) =>
        resolve([...events, code, reason, wasClean, socket.readyState])),
  )
}

describe.each(NATIVE)('%s', (runtime) => {
  const run = (options, ...args) => under(inside, runtime, options, converse, ...args)

  test.each([
    ['the server closes', ['héllo', 'bytes', 'close']],
    ['the server closes, over TLS', ['a', 'close'], certificates.issued],
    ['the client closes', ['a', [4000, 'done']]],
    ['the client closes without a code', ['a', []]],
    ['the connection drops', ['a', 'drop']],
  ])('%s', async (_, sayings, tls) => {
    const server = await startEcho(tls)
    const live = await run(null, server.url, sayings)
    expect(live).toContain('open second 1')
    expect(await run(RECORDING, server.url, sayings), 'while recording').toEqual(live)
    await expect.poll(() => server.heard).toEqual([server.heard[0], server.heard[0]])
    await server.stop()
    expect([await run(REPLAYING, server.url, sayings), library.warnings], 'on replay').toEqual([live, []])
  })

  test('a refused connection', async () => {
    const url = (await closedUrl()).replace('http', 'ws')
    const live = await run(null, url, [])
    expect([live.includes('error'), await run(RECORDING, url, []), await run(REPLAYING, url, [])]).toEqual([
      true,
      live,
      live,
    ])
  })

  test('mode none lets none out', async () => {
    const server = await startEcho()
    expect(await run({ record: 'none' }, server.url, [])).toContain('error')
    expect([server.connections, library.warnings]).toEqual([
      0,
      [expect.stringContaining(`No recorded interaction answers GET ${server.url}`)],
    ])
  })

  test.each([true, false])('shares its cassettes with Node, recorded there: %s', async (isRecordedOnNode) => {
    const server = await startEcho()
    const sayings = ['a', 'bytes', 'close']
    const ways = [
      (options) => useCassette('demo', options, () => converse(null, server.url, sayings, Ws)),
      (options) => run(options, server.url, sayings),
    ]
    const [record, replay] = isRecordedOnNode ? ways : ways.toReversed()
    const recorded = await record(RECORDING)
    await server.stop()
    expect(await replay(REPLAYING)).toEqual(recorded)
  })
})

test.each(NATIVE)('%s: a listener runs under the cassette that opened its socket', async (runtime) => {
  const { url } = await startEcho()
  function listenAtOnce({ useCassette, currentCassette }, address) {
    const listen = () =>
      new Promise((resolve) => {
        const socket = new WebSocket(address)
        socket.onopen = () => socket.send('a')
        socket.onmessage = () => {
          resolve(currentCassette()?.name)
          socket.close()
        }
      })
    return Promise.all(['one', 'two'].map((name) => useCassette(name, listen)))
  }
  expect(await inside(runtime, listenAtOnce, url)).toEqual(['one', 'two'])
})
