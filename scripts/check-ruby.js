// Ruby's VCR replays cassettes that we recorded, and we replay Ruby's. Needs Debian's ruby-vcr,
// ruby-webmock and ruby-multi-json.
import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import fs from 'node:fs'
import http from 'node:http'
import os from 'node:os'
import path from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import zlib from 'node:zlib'
import { configure, useCassette } from 'cassette-vcr'

const BODIES = {
  '/text': Buffer.from('{"name":"Zoë ✓","id":9007199254740993}\n'),
  '/lines': Buffer.from("first\n\n  'second': #1\n\n"),
  '/awkward': Buffer.from(' leading\r\ntrailing \n\u0085\u2028\u001b'),
  '/binary': Buffer.from(Array.from({ length: 512 }, (_, index) => index % 256)),
  '/gzip': Buffer.from('compressed ünïcode'),
}
// Ruby would read each of these as something other than a string, if it stood there bare.
const VALUES = ['089', '12703e31', '2024-1-1', '::1', ':sym', 'yEs', '~']

const LAID_OUT = '{\n  "name": "Zoë ✓",\n  "id": 9007199254740993\n}\n'
/** Ruby replays JSON as it stands in the file: other bytes, and equal data. */
const withLaidOutJson = ([json, ...others]) => [{ ...json, body: sha256(LAID_OUT) }, ...others]

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex')
const server = http.createServer(({ url }, response) => {
  response.setHeader('X-Value', VALUES)
  if (url === '/gzip') response.setHeader('Content-Encoding', 'gzip')
  response.end(url === '/gzip' ? zlib.gzipSync(BODIES[url]) : BODIES[url])
})
await once(server.listen(0, '127.0.0.1'), 'listening')
const urls = Object.keys(BODIES).map((name) => `http://127.0.0.1:${server.address().port}${name}`)
const library = fs.mkdtempSync(path.join(os.tmpdir(), 'cassette-ruby-'))
configure({ cassetteLibraryDir: library })
delete process.env.CASSETTE_RECORD

async function inRuby(name, mode, serializer) {
  const client = fileURLToPath(new URL('vcr-client.rb', import.meta.url))
  return JSON.parse((await promisify(execFile)('ruby', [client, library, name, mode, serializer, ...urls])).stdout)
}

const inNode = (name, record, serializeWith) =>
  useCassette(name, { record, serializeWith }, async () => {
    const seen = []
    for (const url of urls) {
      const response = await fetch(url)
      const values = response.headers
        .get('x-value')
        .split(', ')
        .sort((a, b) => (a < b ? -1 : 1))
      seen.push({ status: response.status, values, body: sha256(Buffer.from(await response.arrayBuffer())) })
    }
    return seen
  })

try {
  const expected = Object.values(BODIES).map((body) => ({ status: 200, values: VALUES, body: sha256(body) }))
  for (const serializer of ['yaml', 'json']) {
    assert.deepEqual(await inNode('ours', 'once', serializer), expected)
    assert.deepEqual(await inRuby('rubys', 'once', serializer), expected)
  }
  server.close().closeAllConnections()
  for (const serializer of ['yaml', 'json']) {
    assert.deepEqual(
      await inRuby('ours', 'none', serializer),
      serializer === 'yaml' ? withLaidOutJson(expected) : expected,
    )
    assert.deepEqual(await inNode('rubys', 'none', serializer), expected)
    console.log(`${serializer}: Ruby replayed ours, and we replayed Ruby's.`)
  }
} finally {
  server.close()
  fs.rmSync(library, { recursive: true })
}
