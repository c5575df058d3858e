import { randomUUID } from 'node:crypto'
import fs from 'node:fs'
import { bodyWithoutFields, uriWithoutParams, useCassette } from 'cassette-vcr'
import { expect, test } from 'vitest'
import { text } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { commandIn, writeScript } from '../support/processes.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()
const AGAIN = { record: 'all', keepUnchanged: true }
const LONG_AGO = 'recorded_at: Tue, 02 Jan 2024 15:04:05 GMT'

async function noisyServer() {
  const server = await startServer(({ url }, response, _, number) => {
    const body = {
      url,
      version: url === '/b' ? server.version : 1,
      request_id: randomUUID(),
      at: new Date(number * 1e6),
      access_token: randomUUID(),
    }
    response
      .writeHead(200, {
        Date: new Date(number * 1e6).toUTCString(),
        'X-Request-Id': randomUUID(),
        'Content-Type': 'application/json',
      })
      .end(JSON.stringify(body))
  })
  const visit = async () => [await text(`${server.url}/a`), await text(`${server.url}/b`)]
  await useCassette('demo', visit)
  library.edit('demo', /recorded_at: .*/g, LONG_AGO)
  return Object.assign(server, { visit, before: library.read('demo') })
}

test('against an unchanged API the file stays byte for byte, comments and all', async () => {
  const server = await noisyServer()
  library.write('demo', `${server.before}# mine\n`)
  await useCassette('demo', AGAIN, server.visit)
  expect([server.requests.length, library.read('demo')]).toEqual([4, `${server.before}# mine\n`])
  await useCassette('demo', { record: 'all' }, server.visit)
  expect(library.read('demo')).not.toContain(LONG_AGO)
})

test('only what has changed is replaced, and what is gone goes', async () => {
  const server = await noisyServer()
  const [first] = library.answers('demo')
  server.version = 2
  await useCassette('demo', AGAIN, server.visit)
  expect(library.answers('demo')).toEqual([first, expect.stringContaining('"version":2')])
  await useCassette('demo', AGAIN, () => text(`${server.url}/a`))
  expect(library.answers('demo')).toEqual([first])
})

test('reRecordInterval sees it as fresh, until the file is edited or checked out', async () => {
  const server = await noisyServer()
  const run = () => useCassette('demo', { reRecordInterval: '1d', keepUnchanged: true }, server.visit)
  await run()
  await run()
  expect([server.requests.length, library.read('demo')]).toEqual([4, server.before])
  fs.utimesSync(library.file('demo'), new Date(), new Date())
  await run()
  expect(server.requests).toHaveLength(6)
})

test('a test that fails does not make an expired cassette count as fresh', async () => {
  const server = await noisyServer()
  const options = { reRecordInterval: '1d', keepUnchanged: true }
  const failing = () => server.visit().then(() => Promise.reject(new Error('The test failed')))
  await expect(useCassette('demo', options, failing)).rejects.toThrow('The test failed')
  await useCassette('demo', options, server.visit)
  expect(server.requests).toHaveLength(6)
})

test('in a store of your own, an expired cassette gets new dates and nothing else', async () => {
  const server = await noisyServer()
  let content = server.before
  const persistWith = { read: () => content, write: (_, bytes) => void (content = String(bytes)) }
  for (let round = 0; round < 2; round++)
    await useCassette('demo', { reRecordInterval: '1d', keepUnchanged: true, persistWith }, server.visit)
  expect([server.requests.length, content.replace(/recorded_at: .*/g, LONG_AGO)]).toEqual([4, server.before])
})

test('an id is no noise if a later request uses it', async () => {
  const server = await noisyServer()
  const follow = async () => text(`${server.url}/status/${JSON.parse(await text(`${server.url}/a`)).request_id}`)
  await useCassette('demo', AGAIN, follow)
  await server.stop()
  expect(await useCassette('demo', follow)).toContain('/status/')
})

test('under cassette run, with two processes', async () => {
  const server = await noisyServer()
  const child = writeScript(library.root, `await fetch('${server.url}/a')`, false)
  const parent = writeScript(
    library.root,
    `import { execFileSync } from 'node:child_process'\nexecFileSync(process.execPath, ['${child}'])\nawait fetch('${server.url}/b')`,
    false,
  )
  library.write('../cassette.config.json', '{ "defaultCassetteOptions": { "keepUnchanged": true } }')
  await commandIn(library)('run', 'demo', '--record', 'all', '--', process.execPath, parent)
  expect([server.requests.length, library.read('demo')]).toEqual([4, server.before])
})

test('an ETag is no noise if a later request has it in a header', async () => {
  const server = await startServer(({ headers }, response) =>
    response.setHeader('ETag', `"${server.tag}"`).end(headers['if-match']),
  )
  const update = async () =>
    text(server.url, { method: 'PUT', headers: { 'If-Match': (await fetch(server.url)).headers.get('etag') } })
  for (server.tag of ['a', 'b']) await useCassette('demo', AGAIN, update)
  expect(await useCassette('demo', { matchRequestsOn: ['method', 'headers'] }, update)).toBe('"b"')
})

test('what the matchers leave out is noise, and so is its echo', async () => {
  const server = await startServer((_, response, body) => response.end(body))
  const options = { ...AGAIN, matchRequestsOn: [uriWithoutParams('t'), bodyWithoutFields('id')] }
  const versions = []
  for (const id of [1, 2]) {
    await useCassette('demo', options, () =>
      text(`${server.url}/?t=${id}`, {
        method: 'POST',
        headers: { 'Content-Type': 'application/json' },
        body: `{"id":${id}}`,
      }),
    )
    versions.push(library.read('demo'))
  }
  expect(versions[1]).toBe(versions[0])
})
