// The proxy between the browser and the cassette, and the user's own behind it.
import net from 'node:net'
import { expect, test } from 'vitest'
import { certificates, listen, startServer } from '../support/servers.js'
import { browserProject } from './helpers.js'
import { startSite } from './site.js'

const project = browserProject()

function joinTo(socket, port) {
  const server = net.connect(port, '127.0.0.1').on('error', () => socket.destroy())
  socket
    .on('close', () => server.destroy())
    .pipe(server)
    .pipe(socket)
}

/** Answers plain requests itself, and leads every tunnel to `port`. */
async function httpProxy(port) {
  const seen = []
  const note = ({ method, url, headers }) => seen.push(`${method} ${url} ${headers['proxy-authorization']}`)
  const proxy = await startServer((request, response) => note(request) && response.end('from the proxy'))
  proxy.server.on('connect', (request, socket) => {
    note(request)
    socket.write('HTTP/1.1 200 OK\r\n\r\n')
    joinTo(socket, port)
  })
  return Object.assign(proxy, { seen })
}

const BOTH = `test('opens', async ({ page }) => {
  for (const url of ['http://api.test/a', 'https://api.test/b', API + '/c']) saw(url.at(-1), await (await page.goto(url)).text())
})`

test.each(['use', 'launchOptions', 'the environment'])(
  'a proxy in %s is gone through, and its login is not stored',
  async (place) => {
    const [named, near] = [await startSite({ tls: certificates.named }), await startSite()]
    const proxy = await httpProxy(named.port)
    const own = {
      proxy: { server: proxy.url, username: 'ada', password: 'made-up-password', bypass: '.other.test, 127.0.0.1' },
    }
    const url = proxy.url.replace('//', '//ada:made-up-password@')
    const env = {
      API: near.url,
      ...(place === 'the environment' && { http_proxy: url, https_proxy: url, no_proxy: 'other.test' }),
    }
    project.write(BOTH, {
      use: { ignoreHTTPSErrors: true, ...(place === 'use' && own) },
      launchOptions: place === 'launchOptions' && own,
    })
    const recorded = await project.pass(env)
    expect(recorded).toEqual({ a: 'from the proxy', b: 'GET /b', c: 'GET /c' })
    const login = btoa('ada:made-up-password')
    expect(proxy.seen.filter((line) => line.includes('api.test'))).toEqual([
      `GET http://api.test/a Basic ${login}`,
      `CONNECT api.test:443 Basic ${login}`,
    ])
    expect(project.allText()).not.toMatch(/proxy-authorization/i)
    await Promise.all([proxy, named, near].map(({ stop }) => stop()))
    expect(await project.pass(env)).toEqual(recorded)
  },
)

test('bypass takes the rules of Chromium and Playwright', async () => {
  const site = await startSite()
  const proxy = await httpProxy(site.port)
  const direct = {
    '127.0.0.1': [
      '127.0.0.0/8',
      'http://127.0.0.0/24',
      '127.0.*',
      `*:${site.port}`,
      'localhost',
      '<-loopback>,127.0.0.0/8',
    ],
    '[::ffff:7f00:1]': ['::ffff:0:0/96'],
    localhost: ['<local>', 'HTTP://Localhost'],
    'app.localhost': ['.localhost', 'a*.localhost'],
  }
  const proxied = {
    '127.0.0.1': [
      '127.0.1.0/24',
      '127.0.0.0/99',
      '127.0.0.1:1',
      'https://127.0.0.1',
      '<local>',
      '127.0.0.0/8,<-loopback>',
    ],
  }
  const cases = (rules) => Object.entries(rules).flatMap(([host, all]) => all.map((bypass) => [host, bypass]))
  project.write(`test('asks', async ({ browser }) => {
    for (const [host, bypass] of ${JSON.stringify([...cases(direct), ...cases(proxied)])}) {
      const context = await browser.newContext({ proxy: { server: '${proxy.url}', bypass } })
      const page = await context.newPage()
      saw(host + ',' + bypass, await (await page.goto('http://' + host + ':${site.port}/c')).text())
      await context.close()
    }
  })`)
  const answered = (rules, text) => Object.fromEntries(cases(rules).map((each) => [each.join(), text]))
  expect(await project.pass()).toEqual({ ...answered(direct, 'GET /c'), ...answered(proxied, 'from the proxy') })
})

test('a SOCKS proxy is gone through', async () => {
  const site = await startSite({ tls: certificates.named })
  const asked = []
  const socks = net.createServer((socket) =>
    socket.once('data', () => {
      socket.write(Buffer.from([5, 0]))
      socket.once('data', (request) => {
        asked.push(`${request.subarray(5, -2).toString()}:${request.readUInt16BE(request.length - 2)}`)
        socket.write(Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]))
        joinTo(socket, site.port)
      })
    }),
  )
  const { url } = await listen(socks, { scheme: 'socks5' })
  project.write(
    `test('opens', async ({ page }) => saw('text', await (await page.goto('https://api.test/b')).text()))`,
    {
      use: { proxy: { server: url }, ignoreHTTPSErrors: true },
    },
  )
  expect([await project.pass(), asked]).toEqual([{ text: 'GET /b' }, ['api.test:443']])
})

test('the proxy serves nobody who lacks its password', async () => {
  const site = await startSite()
  project.write(`
    import net from 'node:net'
    test('asks', async ({ browser }) => {
      // What is below the wrapper of newContext gets the options as the browser does.
      let given
      const inner = browser._innerNewContext
      browser._innerNewContext = (options, ...rest) => ((given = options.proxy), inner.call(browser, options, ...rest))
      await browser.newContext()
      const { server, username } = given
      const { host } = new URL(API)
      for (const line of ['GET ' + API + '/a', 'CONNECT ' + host]) {
        await vcr.turnedOff(async () => {
          const socket = net.connect(new URL(server).port, '127.0.0.1')
          socket.write(line + ' HTTP/1.1\\r\\nHost: ' + host + '\\r\\nAccept: */*\\r\\nConnection: close\\r\\nProxy-Authorization: Basic ' + btoa(username + ':wrong') + '\\r\\n\\r\\n')
          saw(line[0], String(Buffer.concat(await socket.toArray())).slice(9, 12))
        })
      }
    })`)
  expect([await project.pass({ API: site.url }), site.requests]).toEqual([{ G: '407', C: '407' }, []])
})

test('the connection to a browser in another process is not recorded', async () => {
  const { chromium } = await import('@playwright/test')
  const browser = await chromium.launchServer({ ...project.launchOptions, host: '127.0.0.1' })
  try {
    const site = await startSite()
    const test = (title) =>
      `test('${title}', async ({ page }) => { await page.goto(API + '/plain'); await page.request.get(API + '/a') })\n`
    project.write(test('first') + test('second'), { use: { connectOptions: { wsEndpoint: browser.wsEndpoint() } } })
    await project.pass({ API: site.url })
    expect(project.allUris().map((uri) => uri.replace(site.url, ''))).toEqual(['/plain', '/a', '/plain', '/a'])
    await site.stop()
    await project.pass({ API: site.url, CASSETTE_RECORD: 'none' })
  } finally {
    await browser.close()
  }
})
