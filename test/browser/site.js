// A site with one of everything that a page can ask for.
import { randomBytes } from 'node:crypto'
import { gzipSync } from 'node:zlib'
import { WebSocketServer } from 'ws'
import { sleep, startServer } from '../support/servers.js'

const ASSETS = 50
const PIXEL = '<svg xmlns="http://www.w3.org/2000/svg" width="1" height="1"/>'

const tagFor = (index) =>
  [
    `<script async src="/asset/${index}.js"></script>`,
    `<link rel="stylesheet" href="/asset/${index}.css">`,
    `<img src="/asset/${index}.svg"><img src="/asset/${index}.svg" loading="lazy">`,
  ][index % 3]

const FILES = {
  '/': ['text/html', '<link rel="icon" href="/icon.svg"><h1>Shop</h1>'],
  '/plain': ['text/html', '<h1>Plain</h1>'],
  '/many': ['text/html', Array.from({ length: ASSETS }, (_, index) => tagFor(index)).join('')],
  '/icon.svg': ['image/svg+xml', PIXEL],
  '/worker.js': ['text/javascript', `fetch('/api/worker').then((r) => r.text()).then(postMessage)`],
  '/shared.js': [
    'text/javascript',
    `onconnect = ({ ports }) => fetch('/api/shared').then((r) => r.text()).then((t) => ports[0].postMessage(t))`,
  ],
  '/service.js': [
    'text/javascript',
    `onmessage = ({ source }) => fetch('/api/service').then((r) => r.text()).then((t) => source.postMessage(t))`,
  ],
}

const ASSET_KINDS = {
  js: ['text/javascript', 'window.loaded = (window.loaded ?? 0) + 1'],
  css: ['text/css', 'h1 { color: red }'],
  svg: ['image/svg+xml', PIXEL],
}

async function events(response) {
  response.writeHead(200, { 'Content-Type': 'text/event-stream' })
  for (const data of ['one', 'two']) await sleep(30).then(() => response.write(`data: ${data}\n\n`))
}

export async function startSite(options) {
  const sessions = []
  const routes = {
    '/events': (_, response) => events(response),
    '/moved': (_, response) => response.writeHead(302, { Location: '/plain' }).end(),
    '/reset': (request) => request.socket.resetAndDestroy?.call(request.socket._parent ?? request.socket),
    '/zipped': (_, response) => response.writeHead(200, { 'Content-Encoding': 'gzip' }).end(gzipSync('unzipped')),
    '/login'(_, response) {
      sessions.push(randomBytes(16).toString('hex'))
      response.setHeader('Set-Cookie', [`session=${sessions.at(-1)}; HttpOnly; Path=/`, 'theme=dark; Path=/']).end()
    },
    '/me'({ headers }, response) {
      response.writeHead(sessions.some((each) => headers.cookie?.includes(each)) ? 200 : 401).end()
    },
    '/open'({ headers }, response) {
      const allowed = { 'Access-Control-Allow-Origin': headers.origin, 'Access-Control-Allow-Methods': 'PUT' }
      response.writeHead(200, allowed).end('open')
    },
  }
  const site = await startServer(async (request, response, body) => {
    const { pathname } = new URL(request.url, 'http://site')
    const isAsset = pathname.startsWith('/asset/')
    const [type, content] = (isAsset ? ASSET_KINDS[pathname.split('.')[1]] : FILES[pathname]) ?? []
    if (isAsset) await sleep(Math.random() * 30)
    if (type)
      return response.writeHead(200, { 'Content-Type': type, 'Cache-Control': 'max-age=600', ETag: '"1"' }).end(content)
    return routes[pathname]
      ? routes[pathname](request, response)
      : response.end(`${request.method} ${request.url} ${body}`.trim())
  }, options)
  new WebSocketServer({ server: site.server }).on('connection', (socket) =>
    socket
      .on('error', () => {})
      .on('message', (message) => socket.send(Buffer.concat([Buffer.from('echo '), message]), { binary: false })),
  )
  return Object.assign(site, { sessions })
}
