// Compressed bodies that are more than one stream.
import http from 'node:http'
import zlib from 'node:zlib'
import { readCassette, useCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { post, text } from '../support/clients.js'
import { recordThenReplay, temporaryLibrary } from '../support/library.js'
import { commandIn } from '../support/processes.js'
import { readAll, sleep, startServer } from '../support/servers.js'

const library = temporaryLibrary()
const SECRET = 'Zq8vN3xK7pLw2RtY9bHs'
const FILLER = Array.from({ length: 60 }, (_, n) => `item${(n * n) % 97}=${(n * 7919).toString(36)}`).join('&')
const WITH_SECRET = `${FILLER}&access_token=${SECRET}&${FILLER}`

/** Node 20 cannot make these frames. The last has Huffman and FSE tables of its own. */
const ZSTD = {
  'one ': 'KLUv/SAEIQAAb25lIA==',
  'two ': 'KLUv/SAEIQAAdHdvIA==',
  three: 'KLUv/SAFKQAAdGhyZWU=',
  [WITH_SECRET]:
    'KLUv/WCfBGULANZaTB5ArdqvYNtuwAZswKp8JJlYJlAAImRpZfPoMAzDvQFDAEAAQgCPUT3yyY0pyqNKUWJ6XD6dg8G824fD8JuUPvBaZRAe28Ia/PJVMf4tZFLwrFgEecvI4zijhIH+Jq75ZspHgHJFci4oT/u29rz2bma03aVzkn3j1mrfL2PslbZgzn4fU/Vet5lyjy8RRfS7zkPp+T0MQ69N4Rx94kJbrzgoQ71qhGH5Fo6l9fXBmXuj8nJ/rppI7q0tiMJd30Ut7gyR1r0Rgyb81Ihj8Xsli8QTVvC5s1z4iEqm/KaISdqRs6raX+vUaM/cKAArwDzDVcjI4OEEEiVgTR0+OQzHhbAsp2kWQAJSlnM7DuSd+Vkc770Kht5TF9m8N0KT9s4RJOvrY1BXv3VDmvpPghb9NjlMPqghCAFEgFh6+2+QLdYNMQh5y/7//xvaRW6P2FfJpen6AcqerWtCg+8j0lkKUusaYnTcqlZoITU=',
}
const zstd = (content) => Buffer.from(ZSTD[content], 'base64')
const { gzipSync: gzip, deflateSync: deflate, brotliCompressSync: br } = zlib
const skippable = (data) => {
  const frame = Buffer.from(`P*M\x18....${data}`)
  frame.writeUInt32LE(data.length, 4)
  return frame
}

const members = (encode) => (last) => ['one ', 'two ', last].map((content) => encode(content))
const SHAPES = [
  ['members', 'gzip', members(gzip)],
  ['members', 'deflate', members(deflate)],
  ['members', 'br', members(br)],
  ['frames', 'zstd', members(zstd)],
  ['a single frame', 'zstd', (last) => [zstd(last)]],
  ['inner members', 'gzip, br', (last) => [br(Buffer.concat(members(gzip)(last)))]],
  ['frames inside members', 'zstd, gzip', members((content) => gzip(zstd(content)))],
  ['members', 'gzip, identity', members(gzip)],
  ['a skippable frame first', 'zstd', (last) => [skippable('note'), ...members(zstd)(last)]],
  ['data in a skippable frame', 'zstd', (last) => [zstd('one '), skippable(last), zstd('two ')]],
  ['padding between members', 'gzip', (last) => [gzip('one '), Buffer.alloc(4), gzip(last)]],
  ['junk after the content', 'gzip', (last) => [gzip(last), Buffer.from('junk')]],
  ['trailing text', 'br', (last) => [br('one '), Buffer.from(last)]],
  ['trailing text', 'deflate', (last) => [deflate('one '), Buffer.from(last)]],
]

const serving = (coding, pieces) =>
  startServer(async ({ url }, response) => {
    response.setHeader('Content-Encoding', coding)
    if (url !== '/chunked') return response.end(Buffer.concat(pieces))
    for (const piece of pieces) {
      response.write(piece)
      await sleep(5)
    }
    response.end()
  })

const wireBytes = (url) => new Promise((resolve) => http.get(url, (response) => resolve(readAll(response))))
/** Which codings fetch decodes depends on the version of Node. */
const withoutSecret = (content) =>
  content.includes('\ufffd') ? 'still compressed' : content.replace(/Zq8v\w+|__REDACTED_\w+/, 'SECRET')

/** The decoded bodies of the cassette, and its bodies as stored. */
async function everythingStored() {
  const decoded = await useCassette('demo', ({ interactions }) => interactions.map(({ response }) => response.body))
  const stored = [...library.read('demo').matchAll(/base64_string: ['"]?([\w+/=]+)/g)]
  return [library.read('demo'), ...decoded, ...stored.map(([, base64]) => Buffer.from(base64, 'base64'))].join()
}

describe.each(SHAPES)('%s of %s', (shape, coding, piecesOf) => {
  // Even live, Node's fetch sometimes never settles if junk follows gzip.
  const fetched = async (url) => (shape.startsWith('junk') ? 'not fetched' : text(url).catch(({ name }) => name))

  // Every gzip decoder joins the members, so their content is stored and compressed anew, as for a single member.
  const isStoredAsText = shape.endsWith('members') && /^gzip(?:, br)?$/.test(coding)

  test('each client gets on replay what it gets live', async () => {
    const server = await serving(coding, piecesOf('three'))
    const visit = () =>
      Promise.all(
        ['/whole', '/chunked'].flatMap((path) => [
          fetched(server.url + path),
          ...(piecesOf('three').length > 1 && !isStoredAsText ? [wireBytes(server.url + path)] : []),
        ]),
      )
    const live = await visit()
    expect(await recordThenReplay(server, visit)).toEqual({ recorded: live, replayed: live })
  })

  test.each([false, true])('no secret is stored, with preserveExactBodyBytes: %s', async (preserveExactBodyBytes) => {
    const pieces = piecesOf(WITH_SECRET)
    const server = await serving(coding, pieces)
    const visit = async () => {
      await wireBytes(`${server.url}/whole`)
      return withoutSecret(await fetched(`${server.url}/chunked`))
    }
    const { recorded, replayed } = await recordThenReplay(server, visit, { preserveExactBodyBytes })
    expect(replayed).toBe(recorded)
    const stored = await everythingStored()
    expect(stored).toContain('access_token=__REDACTED_')
    expect(stored).not.toContain(SECRET)
  })
})

/** A cassette that has each shape as the body of a request and of a response. */
const entries = () =>
  SHAPES.map(([, coding, piecesOf], index) => {
    const message = {
      headers: { 'Content-Encoding': [coding] },
      body: { base64_string: Buffer.concat(piecesOf(WITH_SECRET)).toString('base64') },
    }
    return {
      request: { method: 'post', uri: `http://127.0.0.1:1/${index}`, ...message },
      response: { status: { code: 200 }, ...message },
    }
  })

test('cassette redact finds the secret in every shape', async () => {
  const file = library.write('demo', JSON.stringify({ format_version: 1, http_interactions: entries() }))
  const before = library.interactions('demo')
  expect((await commandIn(library)('redact', '--check')).code).toBe(1)
  await commandIn(library)('redact')
  for (const [index, { request }] of readCassette(file).interactions.entries())
    expect(request.body, SHAPES[index][0]).not.toEqual(before[index].request.body)
  expect(await everythingStored()).not.toContain(SECRET)
})

test('a secret that spans two members of a request is replaced, and the request still matches by its body', async () => {
  const server = await startServer((_, response) => response.end('ok'))
  const body = Buffer.concat([deflate(`access_token=${SECRET.slice(0, 9)}`), deflate(`${SECRET.slice(9)}&a=1`)])
  const send = () => post(server.url, body, { 'Content-Encoding': 'deflate' })
  expect((await recordThenReplay(server, send, { matchRequestsOn: ['body'] })).replayed).toBe('ok')
  const stored = library.interactions('demo')[0].request.body
  const { buffer, engine } = zlib.inflateSync(stored, { info: true })
  expect(Buffer.from(buffer).toString()).toMatch(/^access_token=__REDACTED_\w+$/)
  expect(zlib.inflateSync(stored.subarray(engine.bytesWritten)).toString()).toBe('&a=1')
})

test('a hook sees the content of all frames', async () => {
  const server = await serving('zstd', members(zstd)('three'))
  const seen = []
  const beforeRecord = ({ response }) => void seen.push(String(response.body))
  await useCassette('demo', { hooks: { beforeRecord } }, () => wireBytes(server.url))
  expect(seen).toEqual(['one two three'])
})
