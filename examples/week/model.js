// A local server that plays the model's API, and counts the calls that would cost money.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import http from 'node:http'
import { json } from 'node:stream/consumers'

export const PASSWORD = 'made-up-password-1'

export async function startModel() {
  const tokens = new Set()
  const model = { paidCalls: 0, isSlow: false }
  const server = http.createServer(async (request, response) => {
    const { password, prompt } = await json(request)
    if (request.url === '/login' && password === PASSWORD) {
      const token = randomBytes(16).toString('hex')
      tokens.add(`Bearer ${token}`)
      return response.setHeader('Content-Type', 'application/json').end(JSON.stringify({ access_token: token }))
    }
    if (!tokens.has(request.headers.authorization)) return response.writeHead(401).end('{}')
    model.paidCalls++
    response.setHeader('Content-Type', 'text/event-stream').write(`data: You asked: ${prompt}\n\n`)
    if (!model.isSlow) response.end()
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const stop = () => server.close().closeAllConnections()
  return Object.assign(model, { url: `http://127.0.0.1:${server.address().port}`, stop })
}
