import { once } from 'node:events'
import fs from 'node:fs'
import http from 'node:http'
import https from 'node:https'
import { expect, onTestFinished, vi } from 'vitest'
import net from 'node:net'

export const certificates = JSON.parse(fs.readFileSync(process.env.TEST_CERTIFICATES, 'utf8'))

export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds))

export const readAll = async (stream) => Buffer.concat(await stream.toArray())

/** Listens on loopback until `stop` is called or the test ends. */
export async function listen(server, { scheme = 'http', port: wanted = 0, socketPath } = {}) {
  const sockets = new Set()
  const handle = { connections: 0, server }
  server.on('connection', (socket) => {
    handle.connections++
    sockets.add(socket)
    socket.on('close', () => sockets.delete(socket)).on('error', () => {})
  })
  await once(socketPath ? server.listen(socketPath) : server.listen(wanted, '127.0.0.1'), 'listening')
  const { port } = server.address()
  const stop = async () => {
    if (!server.listening) return
    const closed = new Promise((resolve) => server.close(resolve))
    for (const socket of sockets) socket.destroy()
    await closed
  }
  onTestFinished(stop)
  return Object.assign(handle, { port, url: `${scheme}://127.0.0.1:${port}`, stop })
}

/** A listener that reads each request whole, notes it in `requests`, and calls `handler(request, response, body, number)`. */
export const noting = (requests, handler) => async (request, response) => {
  const body = await readAll(request).catch(() => undefined)
  if (!body) return
  requests.push({
    method: request.method,
    url: request.url,
    headers: request.headers,
    rawHeaders: request.rawHeaders,
    body,
  })
  response.sendDate = false
  handler(request, response, body, requests.length)
}

export async function startServer(handler = describeRequest, { tls, ...where } = {}) {
  const requests = []
  const listener = noting(requests, handler)
  const server = tls
    ? https.createServer(tls === true ? certificates.trusted : tls, listener)
    : http.createServer(listener)
  return Object.assign(await listen(server, { scheme: tls ? 'https' : 'http', ...where }), { requests })
}

/** Answers like `3 POST /path body`, where 3 counts the requests, so that no two answers are the same. */
export function describeRequest(request, response, body, number) {
  response.end(`${number} ${request.method} ${request.url} ${body}`.trim())
}

/** A loopback URL that nothing listens on. */
export async function closedUrl() {
  const { url, stop } = await listen(net.createServer())
  await stop()
  return url
}

/** Every real connection, TCP, TLS or Unix, is opened by this one method. */
export async function expectNoConnection(task) {
  const connect = vi.spyOn(net.Socket.prototype, 'connect')
  try {
    const result = await task()
    expect(connect).not.toHaveBeenCalled()
    return result
  } finally {
    connect.mockRestore()
  }
}
