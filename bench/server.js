// The API that every lap talks to, in a process of its own. It tells its parent its port.
import { randomBytes } from 'node:crypto'
import http from 'node:http'
import { setImmediate } from 'node:timers/promises'
import { bodyFor, LARGE_SIZE, PARTS, STREAM_EVENTS } from './workload.js'

const LARGE = {
  text: () => Buffer.alloc(LARGE_SIZE, bodyFor(0)),
  binary: () => randomBytes(LARGE_SIZE),
}

async function stream(response, id) {
  response.setHeader('Content-Type', 'text/event-stream')
  for (let index = 0; index < STREAM_EVENTS; index++) {
    const event = { id, object: 'chat.completion.chunk', choices: [{ index: 0, delta: { content: `word ${index} ` } }] }
    response.write(`data: ${JSON.stringify(event)}\n\n`)
    await setImmediate()
  }
  return response.end('data: [DONE]\n\n')
}

const server = http.createServer(async (request, response) => {
  const [, route, name, size] = request.url.split('/').map(decodeURIComponent)
  if (route === 'upload') return request.resume().on('end', () => response.end())
  if (route === 'large') return response.end(LARGE[name]?.() ?? Buffer.alloc(Number(size), PARTS[name]))
  const sent = request.method === 'POST' ? JSON.parse(Buffer.concat(await request.toArray())) : undefined
  if (sent?.stream) return await stream(response, sent.seed)
  return response
    .setHeader('Content-Type', 'application/json')
    .end(bodyFor(sent?.id ?? sent?.seed ?? Number(request.url.split('/').at(-1))))
})
server.listen(Number(process.argv[2]), '127.0.0.1', () => process.send(server.address().port))
process.on('disconnect', () => process.exit())
