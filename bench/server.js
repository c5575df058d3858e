// The API that every lap talks to, in a process of its own. It tells its parent its port.
import { randomBytes } from 'node:crypto'
import http from 'node:http'
import { bodyFor, LARGE_SIZE } from './workload.js'

const LARGE = {
  '/large/text': () => Buffer.alloc(LARGE_SIZE, bodyFor(0)),
  '/large/binary': () => randomBytes(LARGE_SIZE),
}

const server = http.createServer(async (request, response) => {
  const sent = request.method === 'POST' ? JSON.parse(Buffer.concat(await request.toArray())) : undefined
  if (request.url in LARGE) return response.end(LARGE[request.url]())
  return response
    .setHeader('Content-Type', 'application/json')
    .end(bodyFor(sent?.id ?? Number(request.url.split('/').at(-1))))
})
server.listen(Number(process.argv[2]), '127.0.0.1', () => process.send(server.address().port))
process.on('disconnect', () => process.exit())
