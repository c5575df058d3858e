// What a page sees, with no cassette, while recording and on replay.
import { expect, test } from 'vitest'
import { certificates, sleep, startServer } from '../support/servers.js'
import { browserProject } from './helpers.js'
import { startSite } from './site.js'

const project = browserProject()

const EVERYTHING = `
  const socketSays = (url) => new Promise((resolve) => {
    const socket = new WebSocket(url.replace('http', 'ws') + '/socket')
    Object.assign(socket, { onopen: () => socket.send('hi'), onmessage: ({ data }) => resolve(data), onerror: () => resolve('error') })
  })

  test('a page', async ({ page, context }) => {
    const inPage = async (name, task) => saw(name, await page.evaluate(task, OTHER).catch((error) => error.message.split('\\n')[0]))
    const moved = await page.goto(API + '/moved')
    saw('redirect', [page.url(), moved.request().redirectedFrom().url(), await page.textContent('h1')])
    await page.goto(API)
    await inPage('fetch', async () => (await fetch('/api/a', { method: 'POST', body: 'é' })).text())
    await inPage('zipped', async () => (await fetch('/zipped')).text())
    await inPage('xhr', () => new Promise((resolve) => {
      const xhr = Object.assign(new XMLHttpRequest(), { onload: () => resolve([xhr.status, xhr.statusText, xhr.response]) })
      xhr.open('PUT', '/api/b'), xhr.send('b')
    }))
    await inPage('events', () => new Promise((resolve) => {
      const all = []
      new EventSource('/events').onmessage = ({ data }) => all.push(data) === 2 && resolve(all)
    }))
    saw('socket', await page.evaluate(socketSays, API))
    await inPage('worker', () => new Promise((resolve) => (new Worker('/worker.js').onmessage = ({ data }) => resolve(data))))
    await inPage('shared worker', () => new Promise((resolve) => (new SharedWorker('/shared.js').port.onmessage = ({ data }) => resolve(data))))
    await inPage('service worker', async () => {
      await navigator.serviceWorker.register('/service.js')
      ;(await navigator.serviceWorker.ready).active.postMessage('go')
      return await new Promise((resolve) => (navigator.serviceWorker.onmessage = ({ data }) => resolve(data)))
    })
    await inPage('cookies', async () => [(await fetch('/me')).status, (await fetch('/login')).status, (await fetch('/me')).status, document.cookie])
    saw('jar', (await context.cookies()).map(({ name, httpOnly }) => name + httpOnly).sort())
    await inPage('cors', async (other) => (await fetch(other + '/open', { method: 'PUT' })).text())
    await inPage('no cors', async (other) => (await fetch(other + '/closed')).text())
    await inPage('no preflight', async (other) => (await fetch(other + '/closed', { method: 'PUT' })).text())
    await inPage('reset', async () => (await fetch('/reset')).text())
    saw('page.request', [(await page.request.get(API + '/me')).status(), await (await page.request.post(API + '/api/c', { data: 'c' })).text()])
  })

  test('a socket before any other request', async ({ page }) => saw('first socket', await page.evaluate(socketSays, API)))

  test('no page', async ({ request }) => {
    saw('request', await (await request.get(API + '/api/d')).text())
    saw('node', await (await fetch(API + '/api/e')).text())
  })`

test.each(['http', 'https'])('over %s, all that a page does replays as it is live', async (scheme) => {
  const tls = scheme === 'https'
  const [site, other] = [await startSite({ tls }), await startSite({ tls })]
  const env = { API: site.url, OTHER: other.url }
  // Chromium does not know the test's CA. Node does, and it is Node that checks under a cassette.
  project.write(EVERYTHING, { launchOptions: { args: [...project.launchOptions.args, '--ignore-certificate-errors'] } })
  const live = await project.pass({ ...env, TEST_FROM: '@playwright/test' })
  expect(live).toMatchObject({
    fetch: 'POST /api/a é',
    events: ['one', 'two'],
    'first socket': 'echo hi',
    'service worker': 'GET /api/service',
    cookies: [401, 200, 200, 'theme=dark'],
    cors: 'open',
    'no cors': expect.stringContaining('Failed to fetch'),
  })

  project.write(EVERYTHING)
  site.requests.length = 0
  expect(await project.pass(env), 'while recording').toEqual(live)
  const sent = site.requests.map(({ url }) => url)
  expect(sent.filter((url) => /api.c|reset|icon/.test(url))).toEqual(['/reset', '/api/c'])
  expect(site.requests.flatMap(({ headers }) => Object.keys(headers)).join()).not.toContain('proxy')
  expect(project.allUris().filter((uri) => !uri.includes('127.0.0.1') || /api.c|icon/.test(uri))).toEqual([
    `${site.url}/api/c`,
  ])
  expect(project.allText()).not.toContain(site.sessions.at(-1))

  await Promise.all([site.stop(), other.stop()])
  expect(await project.pass({ ...env, CASSETTE_RECORD: 'none' }), 'on replay').toEqual(live)
})

test('a page of 50 assets replays 20 times out of 20', async () => {
  const site = await startSite({ tls: true })
  project.write(`test('many', async ({ page }) => {
    await page.goto(API + '/many')
    await page.reload()
    expect(await page.evaluate(() => [window.loaded, document.styleSheets.length, [...document.images].filter((each) => each.loading !== 'lazy' && each.naturalWidth).length])).toEqual([17, 17, 16])
  })`)
  await project.pass({ API: site.url })
  expect(new Set(project.allUris()).size).toBe(51)
  await site.stop()
  await project.pass({ API: site.url, CASSETTE_RECORD: 'none' }, '--repeat-each=20', '--workers=2')
})

test('what a page asks for as its test ends is recorded, and is no miss later', async () => {
  const site = await startSite()
  const spec = (path, pause) => `test('late', async ({ page }) => {
    await page.goto(API + '/plain')
    await page.evaluate(() => void setTimeout(() => fetch('${path}').catch(() => {}), 100))
    await page.waitForTimeout(${pause})
  })`
  project.write(spec('/api/late', 0))
  await project.pass({ API: site.url })
  expect(project.allUris()).toContain(`${site.url}/api/late`)
  await site.stop()
  for (const [path, pause] of [
    ['/api/late', 400],
    ['/api/other', 0],
  ]) {
    project.rewrite(spec(path, pause))
    await project.pass({ API: site.url })
  }
})

test('a request that was cancelled at once does not leave the next one for its URL hanging', async () => {
  const server = await startServer((request, response) =>
    sleep(request.url === '/' ? 0 : 400).then(() => response.end('ok')),
  )
  const spec = (isTwice) => `test('mounts', async ({ page }) => {
    await page.goto(API)
    if (${isTwice}) await page.evaluate(() => fetch('/api', { signal: AbortSignal.timeout(80) }).catch(() => {}))
    expect(await page.evaluate(async () => (await fetch('/api')).text())).toBe('ok')
  })`
  project.write(spec(true))
  await project.pass({ API: server.url })
  expect(project.allUris()).toEqual([`${server.url}/`, `${server.url}/api`])
  await server.stop()
  project.rewrite(spec(false))
  await project.pass({ API: server.url })
})

test('a range that a player left unfinished is kept beside a whole answer to another', async () => {
  const server = await startServer(({ headers: { range } }, response) => {
    if (range === 'bytes=0-')
      response
        .writeHead(206, {
          'Content-Range': 'bytes 0-9999/10000',
          'Content-Type': 'audio/wav',
          'Content-Length': 10_000,
        })
        .write(Buffer.alloc(4096))
    else if (range) response.writeHead(206, { 'Content-Range': 'bytes 5-6/10000' }).end('ab')
    else response.setHeader('Content-Type', 'text/html').end('<h1>Radio</h1>')
  })
  project.write(`test('plays', async ({ page }) => {
    await page.goto(API)
    await page.evaluate(async () => (await fetch('/a.wav', { headers: { range: 'bytes=5-6' } })).text())
    await Promise.all([page.waitForResponse(/wav/), page.evaluate(() => void (window.player = new Audio('/a.wav')))])
    await page.goto('about:blank')
  })`)
  await project.pass({ API: server.url })
  const stored = project.library.interactions(project.library.files()[0])
  expect(stored.map(({ request }) => request.headers.get('range'))).toEqual([undefined, 'bytes=5-6', 'bytes=0-'])
})

test("the browser's own traffic is neither recorded nor forwarded", async () => {
  const form =
    '<form><input name="email" autocomplete="email"><input name="name"><input name="city"><input type="password"></form>'
  const server = await startServer((request, response) => response.setHeader('Content-Type', 'text/html').end(form))
  const asked = []
  server.server.on('connect', (request, socket) => asked.push(request.url) && socket.destroy())
  project.write(
    `test('idles', async ({ page }) => {
      await page.goto('http://shop.test/')
      await page.fill('[name=email]', 'ada@shop.test')
      await page.waitForTimeout(4000)
    })`,
    { use: { proxy: { server: server.url } } },
  )
  await project.pass()
  expect([...asked, ...server.requests.map(({ url }) => url)]).toEqual(['http://shop.test/'])
  expect(project.allUris()).toEqual(['http://shop.test/'])
})

const PICTURE = '<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"><rect id="a" width="9" height="9"/></svg>'

const startPages = (pageFor) =>
  startServer(({ url }, response) =>
    /\.(?:svg|ico)$/.test(url)
      ? response.setHeader('Content-Type', 'image/svg+xml').end(PICTURE)
      : response.setHeader('Content-Type', 'text/html').end(pageFor(url)),
  )

test.each(['loopback', 'an insecure origin'])(
  "on %s, a page's sprite and logo are not taken for its icon",
  async (where) => {
    const icon = '<link rel="icon" href="/logo.svg">'
    const server = await startPages((url) =>
      url.endsWith('/first')
        ? icon
        : `${icon}<img src="/logo.svg"><img src="/acme/favicon.ico"><svg><use href="/sprite.svg#a"/></svg>`,
    )
    const env = { API: where === 'loopback' ? server.url : 'http://shop.test' }
    project.write(
      `test('draws', async ({ page }) => {
      await Promise.all([page.waitForRequest(/logo/), page.goto(API + '/first')])
      await page.goto(API + '/second')
      const widths = () => [document.querySelector('use').getBBox().width, ...[...document.images].map((each) => each.naturalWidth)]
      await expect.poll(async () => (await page.evaluate(widths))[0]).toBeGreaterThan(0)
      saw('widths', await page.evaluate(widths))
    })`,
      where === 'loopback' ? {} : { use: { proxy: { server: server.url } } },
    )
    expect(await project.pass(env), 'while recording').toEqual({ widths: [9, 7, 7] })
    await server.stop()
    expect(await project.pass({ ...env, CASSETTE_RECORD: 'none' }), 'on replay').toEqual({ widths: [9, 7, 7] })
  },
)

test('an icon is no miss, however late Playwright tells of it, and an image is one', async () => {
  const server = await startPages((url) => `<link rel="icon" href="${url}-icon.svg"><h1>Shop</h1>`)
  const spec = (more) => `test('browses', async ({ page, context }) => {
    const emit = context.emit.bind(context)
    context.emit = (event, ...args) => event.startsWith('request') ? !!setTimeout(emit, Number(process.env.LATE), event, ...args) : emit(event, ...args)
    await Promise.all([page.waitForResponse(/icon/, { timeout: 2000 }).catch(() => {}), page.goto(API + '/shop')])
    ${more}
  })`
  project.write(spec(''))
  await project.pass({ API: server.url, LATE: '200' })
  expect(server.requests.map(({ url }) => url)).toEqual(['/shop'])
  await server.stop()
  const env = { API: server.url, CASSETTE_RECORD: 'none' }
  await project.pass({ ...env, LATE: '5000' })
  project.rewrite(spec(`await page.setContent('<img src="' + API + '/new.svg">')`))
  const { code, output } = await project.run({ ...env, LATE: '200' })
  expect(code).toBe(1)
  expect(output).toContain(`No recorded interaction answers GET ${server.url}/new.svg`)
})

test("the real server's certificate is checked, unless the user has turned that off", async () => {
  const site = await startSite({ tls: certificates.private })
  const spec = `test('opens', ({ page }) => page.goto(API + '/plain'))
    test('asks', ({ page }) => page.request.get(API + '/plain'))`
  project.write(spec)
  const { code, output } = await project.run({ API: site.url })
  expect([code, site.requests]).toEqual([1, []])
  expect(output).toMatch(/certificate is not trusted: self.signed certificate.*NODE_EXTRA_CA_CERTS/)
  expect(output).toContain('2 failed')
  project.write(spec, { use: { ignoreHTTPSErrors: true } })
  await project.pass({ API: site.url })
  expect(site.requests).toHaveLength(2)
})

test("a context's client certificate reaches the server", async () => {
  const { client, trusted } = certificates
  const site = await startSite({ tls: { ...trusted, ca: client.cert, requestCert: true } })
  project.write(`
    test.use({ clientCertificates: [{ origin: API, cert: Buffer.from(process.env.CERT), key: Buffer.from(process.env.KEY) }] })
    test('opens', async ({ page }) => saw('status', (await page.goto(API + '/plain')).status()))`)
  expect(await project.pass({ API: site.url, CERT: client.cert, KEY: client.key })).toEqual({ status: 200 })
})
