// The servers of `startApi`: HTTP, HTTPS with HTTP/2, WebSocket, and a proxy that sends every host to loopback.
import { once } from 'node:events'
import fs from 'node:fs'
import http from 'node:http'
import http2 from 'node:http2'
import net from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { parentPort } from 'node:worker_threads'
import { gzipSync } from 'node:zlib'
import { WebSocketServer } from 'ws'

const certificates = JSON.parse(fs.readFileSync(process.env.TEST_CERTIFICATES, 'utf8'))
const requests = []
const COMMIT = 'a'.repeat(40)

const ROUTES = {
  async '/stream'(response) {
    response.setHeader('content-type', 'text/event-stream')
    for (const word of ['one', 'two', 'three']) await sleep(60, response.write(`data: ${word}\n\n`))
    response.end()
  },
  '/endless': (response) => response.setHeader('content-type', 'text/event-stream').write('data: first\n\n'),
  '/reset': (response) => response.socket.resetAndDestroy(),
  '/cut': (response) => response.setHeader('content-length', 100).write('part', () => response.destroy()),
  '/gzip': (response) => response.setHeader('content-encoding', 'gzip').end(gzipSync('packed')),
  '/large': (response) => response.end('0123456789'.repeat(300_000)),
  '/moved': (response) => response.writeHead(302, { location: '/there' }).end(),
  '/repo.git/info/refs': (response) => response.end(`${COMMIT}\trefs/heads/main\n`),
  '/repo.git/HEAD': (response) => response.end('ref: refs/heads/main\n'),
}

async function answer(request, response) {
  const { method, url, headers } = request
  const body = Buffer.concat(await request.toArray())
  requests.push({ method, url, headers, size: body.length })
  const route = ROUTES[url.split('?')[0]]
  if (route) route(response)
  else response.end(`${requests.length} ${method} ${url} ${body.toString('utf8', 0, 100)}`.trim())
}

const plain = http.createServer(answer)
const secure = http2.createSecureServer({ ...certificates.issued, allowHTTP1: true }, answer)
const unknown = http2.createSecureServer({ ...certificates.privatelyIssued, allowHTTP1: true }, answer)
new WebSocketServer({ server: plain, perMessageDeflate: { threshold: 0 } }).on('connection', (socket) => {
  socket.on('message', (data) => socket.send(`echo ${Buffer.concat([data].flat()).toString()}`)).send('hello')
})

const proxy = http
  .createServer((request, response) => {
    requests.push({ method: 'PROXY', url: request.url, headers: request.headers })
    response.end(`through the proxy to ${request.url}`)
  })
  .on('connect', ({ url, headers }, socket) => {
    requests.push({ method: 'CONNECT', url, headers })
    const server = net.connect(Number(url.split(':')[1]), '127.0.0.1', () => socket.write('HTTP/1.1 200 OK\r\n\r\n'))
    for (const each of [socket, server]) each.on('error', () => {})
    socket.pipe(server).pipe(socket)
  })

async function urlOf(server, scheme) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return `${scheme}://127.0.0.1:${server.address().port}`
}

parentPort.on('message', () => parentPort.postMessage(requests))
parentPort.postMessage({
  http: await urlOf(plain, 'http'),
  https: await urlOf(secure, 'https'),
  privateHttps: await urlOf(unknown, 'https'),
  proxy: await urlOf(proxy, 'http'),
})
