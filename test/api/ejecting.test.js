import http from 'node:http'
import axios from 'axios'
import { ejectCassette, insertCassette, useCassette } from 'cassette-vcr'
import got from 'got'
import { expect, test } from 'vitest'
import { nodeRequest, post, text } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { sleep, startServer } from '../support/servers.js'

const library = temporaryLibrary()

const slowServer = () =>
  startServer(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, 'http://localhost')
    await sleep(Number(searchParams.get('wait')))
    if (pathname === '/moved') response.writeHead(302, { location: '/target' })
    response.end(pathname)
  })

test.each([
  ['fetch', (url) => text(url)],
  ['fetch with a body', (url) => post(url, new Blob(['data']))],
  ['node:http', (url) => nodeRequest(url)],
])('waits for %s that nobody awaited, and none of it lands in the next cassette', async (_, send) => {
  const server = await slowServer()
  insertCassette('first')
  const unawaited = send(`${server.url}/late?wait=100`)
  const ejected = ejectCassette()
  insertCassette('second')
  await Promise.all([text(`${server.url}/own`), ejected])
  expect(library.answers('first')).toEqual(['/late'])
  await unawaited
  await ejectCassette()
  expect(library.answers('second')).toEqual(['/own'])
})

test.each([
  ['axios', (url) => axios.get(url, { proxy: false }).then(({ data }) => data)],
  ['got', (url) => got(url).text()],
])('catches %s, which makes its request some ticks after it is called', async (_, send) => {
  const server = await slowServer()
  for (const record of ['once', 'none']) {
    insertCassette('demo', { record })
    await text(`${server.url}/awaited`)
    const unawaited = send(`${server.url}/late`)
    await ejectCassette()
    expect(await unawaited).toBe('/late')
  }
  expect([library.answers('demo'), server.requests.length]).toEqual([['/awaited', '/late'], 2])

  insertCassette('demo', { dropUnusedInteractions: true })
  await text(`${server.url}/awaited`)
  await Promise.all([send(`${server.url}/late`), ejectCassette()])
  expect(library.answers('demo')).toEqual(['/awaited', '/late'])
})

test('waits for a request that was created before and is sent after', async () => {
  const server = await slowServer()
  insertCassette('first')
  const request = http.request(`${server.url}/created`, { method: 'POST' }, (response) => response.resume())
  const ejected = ejectCassette()
  insertCassette('second', { record: 'none' })
  await sleep(30)
  request.end('body')
  await ejected
  expect(library.answers('first')).toEqual(['/created'])
})

test('keeps the hops of a redirect together, recording and replaying', async () => {
  const server = await slowServer()
  for (const phase of ['record', 'replay']) {
    insertCassette('first')
    const unawaited = text(`${server.url}/moved?wait=30`)
    const ejected = ejectCassette()
    insertCassette('second', { record: 'none' })
    await ejected
    expect(await unawaited, phase).toBe('/target')
    await ejectCassette()
    await server.stop()
  }
  expect(library.answers('first')).toEqual(['/moved', '/target'])
})

test('records the whole of a large body that the client never read', async () => {
  const server = await startServer((_, response) => response.end('x'.repeat(8e6)))
  const response = await useCassette('unread', () => fetch(server.url))
  expect(library.answers('unread')[0]).toHaveLength(8e6)
  expect(await response.text()).toHaveLength(8e6)
})

test('gives up after ejectTimeout, says so, and lets the request finish', async () => {
  let answer
  const server = await startServer((request, response) =>
    request.url === '/hang' ? (answer = () => response.end('at last')) : response.end('ok'),
  )
  insertCassette('first', { ejectTimeout: '50ms' })
  const hanging = text(`${server.url}/hang`)
  await text(server.url)
  await expect.poll(() => answer).toBeDefined()
  await ejectCassette()
  expect(library.warnings).toEqual([expect.stringContaining(`GET ${server.url}/hang had no response`)])

  insertCassette('second')
  answer()
  expect(await hanging).toBe('at last')
  await ejectCassette()
  expect(library.files()).toEqual(['first.yml'])
  expect(library.answers('first')).toEqual(['ok'])
})

test('stores interactions in the order in which they began', async () => {
  const server = await slowServer()
  await useCassette('order', () => Promise.all([text(`${server.url}/slow?wait=80`), nodeRequest(`${server.url}/fast`)]))
  expect(library.answers('order')).toEqual(['/slow', '/fast'])
})
