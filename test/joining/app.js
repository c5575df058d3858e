// An app's server that calls the API in `API`. It prints its port.
import { execFileSync } from 'node:child_process'
import http from 'node:http'
import http2 from 'node:http2'
import { WebSocketServer } from 'ws'

const call = (path, init) =>
  fetch(process.env.API + path, init).then(
    (response) => response.text(),
    (error) => error.cause.message,
  )
const atStart = process.env.CALLS_AT_START && (await call('/start'))
let later

const ROUTES = {
  '/cart': (_, query) => call(`/cart${query}`),
  '/start': () => atStart,
  '/headers': ({ headers, headersDistinct, rawHeaders }) => JSON.stringify([headers, headersDistinct, rawHeaders]),
  // The events of a body come from the connection, and not from the handler.
  '/upload': (request) =>
    new Promise((resolve) => request.resume().on('end', () => resolve(call('/upload', { method: 'POST' })))),
  '/self': async ({ socket }) => (await fetch(`http://0.0.0.0:${socket.localPort}/cart?self`)).text(),
  '/shell': () =>
    execFileSync('node', ['-e', `fetch('${process.env.API}/shell').then((r) => r.text()).then(console.log)`]),
  '/defer'() {
    const { promise, resolve } = withResolvers()
    later = { resolve, result: promise.then(() => call('/later')) }
  },
  '/resume': () => (later.resolve(), later.result),
}

function withResolvers() {
  let resolve
  return { promise: new Promise((given) => (resolve = given)), resolve }
}

async function handle(request, response) {
  const { pathname, search } = new URL(request.url, 'http://app')
  if (pathname === '/moved') response.writeHead(302, { location: search.slice(1) }).end()
  else response.end(await ROUTES[pathname](request, search))
}

const server = (process.env.HTTP2 ? http2 : http).createServer(handle)
new WebSocketServer({ server }).on('connection', (socket) =>
  socket.on('message', async () => socket.send(await call('/socket'))),
)
server.listen(0, '127.0.0.1', () => console.log(String(server.address().port)))
