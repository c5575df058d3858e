// One lap, in a new process: node lap.js '{ tool, mode, client, url, dir, count, post, bearer, signal, inOrder, large }'
import { createRequire } from 'node:module'
import { TOOLS } from './tools.js'
import { LARGE_SIZE, shuffled } from './workload.js'

const lap = JSON.parse(process.argv[2])
// Importing node:http as an ES module would load fetch's implementation too, for every tool.
const require = createRequire(import.meta.url)

const CLIENTS = {
  fetch: async (url, init) => (await fetch(url, init)).text(),
  http: (url, { body, ...options } = {}) =>
    new Promise((resolve, reject) => {
      const request = require('node:http').request(url, options, (response) => {
        let text = ''
        response.setEncoding('utf8').on('data', (chunk) => (text += chunk))
        response.on('end', () => resolve(text))
      })
      request.on('error', reject).end(body)
    }),
}

function optionsOfGet() {
  if (lap.bearer) return { headers: { authorization: 'Bearer made-up-token-for-the-benchmark' } }
  return lap.signal ? { signal: new AbortController().signal } : undefined
}

async function requests() {
  const ids = Array.from({ length: lap.count }, (_, id) => id)
  const send = CLIENTS[lap.client]
  for (const id of lap.mode === 'record' || lap.inOrder ? ids : shuffled(ids)) {
    const post = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify({ id }) }
    const answer = await (lap.post ? send(`${lap.url}/orders`, post) : send(`${lap.url}/orders/${id}`, optionsOfGet()))
    if (JSON.parse(answer).id !== id) throw new Error(`Request ${id} got the wrong answer`)
  }
}

/** Counted and dropped as it comes, so that the memory that is added is the recorder's. */
async function largeBody() {
  let size = 0
  for await (const chunk of (await fetch(`${lap.url}/large/${lap.large}`)).body) size += chunk.length
  if (size !== LARGE_SIZE) throw new Error(`The body has ${size} bytes`)
}

const start = performance.now()
await TOOLS[lap.tool](lap, lap.large ? largeBody : requests)
console.log(JSON.stringify({ ms: performance.now() - start, mb: process.resourceUsage().maxRSS / 1000 }))
// Some tools leave sockets open.
process.exit()
