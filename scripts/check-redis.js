// A real Redis client and server talk while a cassette is in. Needs redis-server, so it is not part of `npm test`.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import net from 'node:net'
import os from 'node:os'
import path from 'node:path'
import { configure, useCassette } from 'cassette-vcr'
import { Redis } from 'ioredis'

const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'cassette-redis-'))
const probe = net.createServer().listen(0, '127.0.0.1')
await once(probe, 'listening')
const { port } = probe.address()
await once(probe.close(), 'close')

const server = spawn('redis-server', ['--port', String(port), '--bind', '127.0.0.1', '--save', ''], { cwd: folder })
const clients = []
const connect = () => clients[clients.push(new Redis(port, '127.0.0.1', { retryStrategy: null })) - 1]
try {
  await new Promise((resolve, reject) => {
    server.on('error', reject).on('exit', () => reject(new Error('redis-server stopped')))
    server.stdout.on('data', (line) => String(line).includes('Ready to accept') && resolve())
  })
  configure({ cassetteLibraryDir: folder })
  const earlier = connect()
  await earlier.set('count', 0)
  let later
  for (const record of ['all', 'none']) {
    await useCassette('redis', { record, failOnUnhandledRequest: true }, async () => {
      later = connect()
      const large = Buffer.alloc(2e6, record)
      await later.set('large', large)
      assert.deepEqual(await earlier.getBuffer('large'), large)
      await Promise.all([earlier.incr('count'), later.incr('count')])
    })
  }
  assert.equal(await later.get('count'), '4')
  assert.deepEqual(fs.readdirSync(folder), [])
  console.log('Redis worked before, under and after a cassette, and nothing was recorded.')
} finally {
  for (const client of clients) client.disconnect()
  server.kill()
  fs.rmSync(folder, { recursive: true })
}
