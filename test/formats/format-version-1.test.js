// Every later release must replay this file. Never change the fixture, except to add to it.
import { once } from 'node:events'
import fs from 'node:fs'
import http from 'node:http'
import zlib from 'node:zlib'
import { configure, insertCassette, useCassette } from 'cassette-vcr'
import { beforeEach, expect, test } from 'vitest'
import { WebSocket } from 'ws'
import { causeOf, nodeRequest, rejection, text } from '../support/clients.js'
import { cassetteOf, temporaryLibrary } from '../support/library.js'

const library = temporaryLibrary()
let cassette

beforeEach(() => {
  library.write('v1', fs.readFileSync(new URL('../fixtures/format-version-1.yml', import.meta.url)))
  configure({ filterSensitiveData: { '<PIN>': '4711' } })
  cassette = insertCassette('v1', { matchRequestsOn: ['method', 'uri', 'body'] })
})

test('metadata, dates, timing and the order of request headers', () => {
  const [{ request, response, latency }] = cassette.interactions
  expect([cassette.metadata, cassette.originallyRecordedAt]).toEqual([{ ticket: 7 }, new Date('2024-01-02T15:04:05Z')])
  expect([latency, response.chunks.map(({ delay }) => delay), [...request.headers].join(' ')]).toEqual([
    120,
    [0, 40],
    'X-A,1 X-B,2 X-A,3',
  ])
})

test('1xx, header order, bytes in the head, stand-ins, chunks and trailers', async () => {
  const request = http.request('http://localhost/text?api_key=a-dummy-key', { method: 'POST' }).end('{"name":"Zoë"}')
  const [[hints], [response]] = await Promise.all([once(request, 'information'), once(request, 'response')])
  const chunks = []
  await once(
    response.on('data', (chunk) => chunks.push(String(chunk))),
    'end',
  )
  expect([hints.statusCode, hints.headers.link, response.statusCode, response.statusMessage]).toEqual([
    103,
    '</a.css>; rel=preload',
    201,
    'Créé',
  ])
  expect(response.rawHeaders.join(' ')).toBe(
    'Set-Cookie sid=__REDACTED_1_cookie_sid__ X-Latin café Set-Cookie theme=dark Transfer-Encoding chunked',
  )
  expect([chunks, response.rawTrailers.join(' ')]).toEqual([
    ['{"echo":"a-dummy-key",\n', '"pin":4711}\n'],
    'X-Sum 1 X-End 2 X-Sum 3',
  ])
})

test('a binary body that was compressed', async () => {
  const { response, body } = await nodeRequest('http://localhost/gzip')
  expect([response.rawHeaders, [...zlib.gunzipSync(body)]]).toEqual([
    ['content-encoding', 'gzip', 'content-length', String(body.length)],
    [0, 1, 254, 255],
  ])
})

test('failures, and a request that was answered early', async () => {
  expect(await causeOf(fetch('http://localhost/refused'))).toMatchObject({
    code: 'ECONNREFUSED',
    errors: [{ syscall: 'connect', port: 80, errno: -111 }],
  })
  expect(await rejection(nodeRequest('http://localhost/cut', { method: 'PUT', body: 'another body' }))).toMatchObject({
    code: 'ECONNRESET',
    message: 'aborted',
  })
})

test('an open stream', async () => {
  const [response] = await once(http.get('http://localhost/open'), 'response')
  expect([String(await once(response, 'data')), response.complete]).toEqual(['data: 1\n\n', false])
  response.destroy()
})

test('a WebSocket', async () => {
  const socket = new WebSocket('ws://localhost/chat', ['one', 'two']).on('open', () => socket.send('Zoë'))
  const [message, close] = await Promise.all([once(socket, 'message'), once(socket, 'close')])
  expect([socket.protocol, message, close]).toEqual(['one', [Buffer.from([0, 255]), true], [4001, Buffer.from('bye')]])
  expect(cassette.interactions.at(-1).messages[1].delay).toBe(40)
})

test('its stand-ins for an echo are filled, as they are or percent-encoded', async () => {
  const body = '__REDACTED_authorization__ %5F_REDACTED_authorization__'
  library.write('echo', cassetteOf({ uri: 'http://localhost/', body }))
  const headers = { Authorization: 'Bearer made+up/key' }
  expect(await useCassette('echo', () => text('http://localhost/', { headers }))).toBe('made+up/key made%2Bup%2Fkey')
})
