// Replays a folder of other tools' recordings over node:http: node scripts/check-corpus.js FOLDER
// FILE.expected.json lists the method, uri, status, bodyLength and bodySha256 of each interaction of FILE.
// Each file is also converted to YAML and JSON, which must replay the same, and redacted.
import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import fs from 'node:fs'
import http from 'node:http'
import https from 'node:https'
import net from 'node:net'
import os from 'node:os'
import path from 'node:path'
import { fileURLToPath } from 'node:url'
import zlib from 'node:zlib'
import { configure, readCassette, useCassette } from 'cassette-vcr'

const folder = process.argv[2]
if (!folder) throw new Error('Usage: node scripts/check-corpus.js FOLDER')

// The files name real hosts. Whatever else may go wrong, this process opens no connection.
net.Socket.prototype.connect = () => assert.fail('A connection was opened')
delete process.env.CASSETTE_RECORD

const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'cassette-corpus-'))
process.on('exit', () => fs.rmSync(scratch, { recursive: true }))
configure({ cassetteLibraryDir: scratch })

const DECODERS = {
  gzip: zlib.gunzipSync,
  deflate: zlib.inflateSync,
  br: zlib.brotliDecompressSync,
  zstd: zlib.zstdDecompressSync,
}
const bin = fileURLToPath(new URL('../bin/cassette.js', import.meta.url))

function cassette(...args) {
  const { status, stdout, stderr } = spawnSync(process.execPath, [bin, ...args], { encoding: 'utf8' })
  assert.equal(status, 0, `cassette ${args[0]}: ${stdout}${stderr}`)
}

async function request({ method, uri, headers, body: payload }) {
  const { protocol, hostname, port } = new URL(uri)
  // As stored, and without the fragment: `new URL` would respell it.
  const target = uri
    .replace(/^\w+:\/\/[^/?#]*\/?/, '/')
    .replace(/#.*/, '')
    .replace(/[^!-~]+/gu, encodeURIComponent)
  const options = {
    hostname,
    port,
    method,
    path: target,
    maxHeaderSize: 2 ** 20,
    headers: { 'Content-Length': payload.length, 'Content-Type': headers.get('content-type') ?? '' },
  }
  const [response] = await once((protocol === 'https:' ? https : http).request(options).end(payload), 'response')
  const sent = Buffer.concat(await response.toArray())
  const body = (sent.length > 0 && DECODERS[response.headers['content-encoding']]?.(sent)) || sent
  return {
    status: response.statusCode,
    bodyLength: body.length,
    bodySha256: createHash('sha256').update(body).digest('hex'),
  }
}

/** Interactions whose URI is not http must open, but no client can ask for them. */
async function replay(file, expected) {
  const { interactions } = readCassette(file)
  const stored = interactions.map(({ request: { method, uri }, response }) => [method, uri, response.status])
  assert.deepEqual(
    stored,
    expected.map(({ method, uri, status }) => [method, uri, status]),
  )
  const name = `replayed/${createHash('sha256').update(file).digest('hex')}`
  fs.cpSync(file, path.join(scratch, name + path.extname(file)))
  await useCassette(name, { record: 'none' }, async () => {
    for (const [index, { method, uri, status, bodyLength, bodySha256 }] of expected.entries()) {
      if (!/^https?:/.test(uri)) continue
      assert.deepEqual(
        await request(interactions[index].request),
        { status, bodyLength, bodySha256 },
        `${method} ${uri}`,
      )
    }
  })
}

const all = fs.readdirSync(folder, { recursive: true, encoding: 'utf8' }).sort((a, b) => a.localeCompare(b))
const files = all.filter((name) => all.includes(`${name}.expected.json`))
const copies = path.join(scratch, 'copies')
for (const name of files) fs.cpSync(path.join(folder, name), path.join(copies, name))
for (const to of ['yaml', 'json'])
  cassette('convert', copies, '--to', to, '--no-redact', '--out', path.join(scratch, to))
cassette('redact', copies)
cassette('redact', '--check', copies)

let failed = 0
for (const name of files) {
  const expected = JSON.parse(fs.readFileSync(path.join(folder, `${name}.expected.json`), 'utf8'))
  const stem = name.slice(0, -path.extname(name).length)
  try {
    await replay(path.join(folder, name), expected)
    await replay(path.join(scratch, 'yaml', `${stem}.yml`), expected)
    await replay(path.join(scratch, 'json', `${stem}.json`), expected)
    const statuses = readCassette(path.join(copies, name)).interactions.map(({ response }) => response.status)
    assert.deepEqual(
      statuses,
      expected.map(({ status }) => status),
    )
  } catch (error) {
    failed++
    console.log(`FAILED ${name}: ${error.message}`)
  }
}

for (const name of all.filter((each) => path.dirname(each) === 'refuse')) {
  try {
    console.log(`${name}: read, with ${readCassette(path.join(folder, name)).interactions.length} interaction(s)`)
  } catch (error) {
    assert.equal(error.code, 'ERR_CASSETTE_READ')
    console.log(`${name}: refused, ${error.message.slice(error.message.indexOf('line'))}`)
  }
}
console.log(`corpus: ${files.length - failed} passed, ${failed} failed`)
process.exitCode = failed > 0 || files.length === 0 ? 1 : 0
