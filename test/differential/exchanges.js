// Kinds of exchange. `serve` answers through node:http and `raw` writes bytes. `expected` is a part of what the client must see.
import { createHash } from 'node:crypto'
import { Readable } from 'node:stream'
import zlib from 'node:zlib'
import { sleep } from '../support/servers.js'

const TEXT = Buffer.from('{"id":9007199254740993,"name":"Zoë ✓",  "list":[1.0,2e3]}\n')
const BINARY = Buffer.concat(
  Array.from({ length: 3000 }, (_, index) => createHash('sha256').update(String(index)).digest()),
)
const LARGE_TEXT = Buffer.from('ünï 日本語 🎉 \'quoted\' "line"\n'.repeat(80_000))
const LATIN1 = Buffer.from('café au lait', 'latin1')
const SHIFT_JIS = Buffer.from([0x93, 0xfa, 0x96, 0x7b, 0x8c, 0xea])
const AWKWARD = Buffer.from('\ufeff  leading\r\ntrailing  \n\ttab \u0085 \u2028 \u001b # not a comment\n---\n\n')
const EMPTY = Buffer.alloc(0)

const answering = (body, headers = {}, status = 200) => ({
  serve: (_, response) => response.writeHead(status, { 'Content-Length': body.length, ...headers }).end(body),
  expected: { status, body },
})
const encoded = (coding, bytes) => ({ ...answering(bytes, { 'Content-Encoding': coding }), expected: { status: 200 } })
const echoing = (request, body) => ({
  request,
  serve: (_, response, received) => response.end(received),
  expected: { body },
})
const octets = { 'content-type': 'application/octet-stream' }

async function* slowly(...pieces) {
  for (const piece of pieces) {
    await sleep(15)
    yield Buffer.from(piece)
  }
}

function form() {
  const data = new FormData()
  data.set('title', 'héllo')
  data.set('file', new Blob([BINARY]), 'data.bin')
  return data
}

export const EXCHANGES = {
  'JSON with a big number': { ...answering(TEXT, { 'Content-Type': 'application/json' }), overTls: true },
  'text that YAML could mangle': answering(AWKWARD),
  binary: { ...answering(BINARY), overTls: true },
  'multi-byte text of several MB': answering(LARGE_TEXT),
  'ISO-8859-1': answering(LATIN1, { 'Content-Type': 'text/plain; charset=iso-8859-1' }),
  Shift_JIS: answering(SHIFT_JIS, { 'Content-Type': 'text/plain; charset=shift_jis' }),

  gzip: { ...encoded('gzip', zlib.gzipSync(TEXT)), decoded: TEXT, overTls: true },
  deflate: { ...encoded('deflate', zlib.deflateSync(TEXT)), decoded: TEXT },
  br: { ...encoded('br', zlib.brotliCompressSync(TEXT)), decoded: TEXT },
  ...(zlib.zstdCompressSync && { zstd: encoded('zstd', zlib.zstdCompressSync(TEXT)) }),
  'deflate without its wrapper': { ...encoded('deflate', zlib.deflateRawSync(TEXT)), expected: {} },
  'two codings': { ...encoded('gzip, br', zlib.brotliCompressSync(zlib.gzipSync(TEXT))), expected: {} },
  'a body that is not the gzip it claims': { ...encoded('gzip', TEXT), expected: {} },
  'an unknown coding': encoded('x-custom', TEXT),

  'a text upload': {
    ...echoing(
      () => ({ method: 'POST', headers: { 'content-type': 'text/plain' }, body: 'Zoë ✓' }),
      Buffer.from('Zoë ✓'),
    ),
    overTls: true,
  },
  'a binary upload': echoing(() => ({ method: 'PUT', headers: octets, body: BINARY }), BINARY),
  'a POST without a body': echoing(() => ({ method: 'POST' }), EMPTY),
  'a multipart upload': { ...answering(TEXT), needs: 'form', request: () => ({ method: 'POST', form: form() }) },
  'a streamed upload whose first write comes late': {
    ...echoing(
      () => ({ method: 'POST', headers: octets, body: Readable.from(slowly('one ', 'two')) }),
      Buffer.from('one two'),
    ),
    needs: 'stream',
    overTls: true,
  },
  'a GET with a body': {
    ...echoing(() => ({ headers: { 'content-length': '5' }, body: 'query' }), Buffer.from('query')),
    needs: 'getBody',
  },
  'a request header that is not ASCII': { ...answering(TEXT), request: () => ({ headers: { 'X-Name': 'caf\u00e9' } }) },

  'header case, order and repeats': {
    raw: 'HTTP/1.1 200 Fine By Me\r\nSet-Cookie: a=1\r\nx-MiXed: one\r\nSet-Cookie: b=2; Path=/\r\n42: digits\r\nX-Mixed: two\r\nEmpty:\r\nContent-Length: 2\r\n\r\nok',
    expected: { status: 200 },
  },
  'header values and status text that are not ASCII': {
    raw: 'HTTP/1.1 200 Tr\u00e8s bien\r\nX-Latin: caf\u00e9\r\nX-Utf8: \u00e2\u009c\u0093\r\nContent-Length: 0\r\n\r\n',
    expected: { status: 200 },
  },
  'no status text': { raw: 'HTTP/1.1 200 \r\nContent-Length: 2\r\n\r\nok', expected: { status: 200 } },
  HEAD: {
    ...answering(TEXT, { 'Content-Encoding': 'gzip' }),
    request: () => ({ method: 'HEAD' }),
    expected: { status: 200, body: EMPTY },
  },
  204: { serve: (_, response) => response.writeHead(204).end(), expected: { status: 204, body: EMPTY } },
  304: { serve: (_, response) => response.writeHead(304, { ETag: '"1"' }).end(), expected: {} },
  206: answering(BINARY.subarray(0, 100), { 'Content-Range': `bytes 0-99/${BINARY.length}` }, 206),
  500: answering(TEXT, {}, 500),
  999: { ...answering(TEXT, {}, 999), needs: 'anyStatus' },
  '102 and 103': {
    raw: 'HTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a.css>; rel=preload\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok',
    expected: { status: 200 },
  },
  trailers: {
    raw: 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nTrailer: X-Sum\r\n\r\n2\r\nok\r\n0\r\nX-Sum: 1\r\nX-Other: 2\r\nX-Sum: 3\r\n\r\n',
    expected: { body: Buffer.from('ok') },
  },
  'a body ended by close': {
    raw: 'HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nto the end',
    finish: 'end',
    expected: { body: Buffer.from('to the end') },
    overTls: true,
  },
  'trailers, then a close': {
    raw: 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nConnection: close\r\n\r\n2\r\nok\r\n0\r\nX-Sum: 1\r\n\r\n',
    finish: 'end',
    expected: { body: Buffer.from('ok') },
  },
  'HTTP/1.0': { raw: 'HTTP/1.0 200 OK\r\n\r\nold', finish: 'end', expected: { body: Buffer.from('old') } },
  redirects: {
    needs: 'follow',
    serve(request, response) {
      const hop = { '/path?q=1': [307, '/second'], '/second': [303, '/third'] }[request.url]
      if (hop) response.writeHead(hop[0], { Location: hop[1] })
      response.end(request.url)
    },
    expected: { status: 200, body: Buffer.from('/third') },
    hops: 3,
    overTls: true,
  },

  'a hang-up before the response': { raw: '', finish: 'end', fails: true, overTls: true },
  'a reset before the response': { raw: '', finish: 'resetAndDestroy', fails: true },
  'a body cut short of its length': {
    needs: 'noticeCuts',
    raw: 'HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\nonly this',
    finish: 'end',
    fails: true,
  },
  'a chunked body cut short': {
    needs: 'noticeCuts',
    raw: 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n',
    finish: 'end',
    expected: {},
  },
  'a reset in the body': {
    raw: 'HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\nonly this',
    finish: 'resetAndDestroy',
    fails: true,
  },
}

const rawAnswer =
  ({ raw, finish }) =>
  async ({ socket }) => {
    socket.write(raw, 'latin1')
    if (!finish) return
    // A reset that overtakes the data would make the live result a matter of chance.
    if (raw) await sleep(40)
    socket[finish]()
  }

export const handlerFor = (exchange) => exchange.serve ?? rawAnswer(exchange)
