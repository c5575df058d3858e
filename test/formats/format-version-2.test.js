// Every later release must replay this file. Never change the fixture, except to add to it.
import { createHash } from 'node:crypto'
import fs from 'node:fs'
import zlib from 'node:zlib'
import { insertCassette } from 'cassette-vcr'
import { beforeEach, expect, test } from 'vitest'
import { nodeRequest, text } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { sleep } from '../support/servers.js'

const library = temporaryLibrary()

beforeEach(() => {
  library.write('v2', fs.readFileSync(new URL('../fixtures/format-version-2.yml', import.meta.url)))
  insertCassette('v2', { matchRequestsOn: ['method', 'uri', 'rawBody'] })
})

test('JSON that is laid out', async () => {
  const body = '{"name": "Zoë, 1: 2", "tags": []}\n'
  expect(await text('http://localhost/json', { method: 'POST', body })).toBe(
    '{"n":1.0,"n":[9007199254740993,"\\u00e9\\" "]}',
  )
})

test('a checksum of the compressed bytes', async () => {
  const { response, body } = await nodeRequest('http://localhost/digest')
  expect([String(zlib.gunzipSync(body)), response.headers['content-md5']]).toEqual([
    'hello',
    createHash('md5').update(body).digest('base64'),
  ])
})

test('what each part came after', async () => {
  const seen = []
  const { body } = await fetch('http://localhost/events')
  const reading = body.pipeTo(new WritableStream({ write: (chunk) => void seen.push(Buffer.from(chunk).toString()) }))
  await sleep(50)
  seen.push('asks')
  seen.push((await fetch('http://localhost/cause', { method: 'POST' })).status)
  await reading
  expect(seen).toEqual(['one', 'asks', 'two', 204])
})
