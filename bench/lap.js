// One lap, in a new process: node lap.js '{ tool, mode, client, url, dir, … }'. run.js has the workloads.
import { createRequire } from 'node:module'
import { TOOLS } from './tools.js'
import { LARGE_SIZE, PARTS, shuffled, STREAM_EVENTS, UPLOADS } from './workload.js'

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

const optionsOfGet = () =>
  lap.bearer ? { headers: { authorization: 'Bearer made-up-token-for-the-benchmark' } } : undefined

async function plainCall(id) {
  const send = CLIENTS[lap.client]
  const post = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify({ id }) }
  const answer = await (lap.post ? send(`${lap.url}/orders`, post) : send(`${lap.url}/orders/${id}`, optionsOfGet()))
  return JSON.parse(answer).id
}

/** The SDK is imported before the clock starts. It takes `fetch` when a client is made, so that comes after the insert. */
const OpenAI = lap.sdk && (await import('openai')).default

function sdkCall() {
  const client = new OpenAI({ apiKey: 'made-up-key-for-the-benchmark', baseURL: lap.url, maxRetries: 0 })
  return async (id) => {
    const question = { model: 'a-model', messages: [{ role: 'user', content: `Order ${id}` }], seed: id }
    if (lap.sdk !== 'stream') return (await client.chat.completions.create(question)).id
    const events = []
    for await (const event of await client.chat.completions.create({ ...question, stream: true })) events.push(event)
    return events.length === STREAM_EVENTS && events.at(-1).id
  }
}

async function requests() {
  const ids = Array.from({ length: lap.count }, (_, id) => id)
  const order = lap.mode === 'record' || lap.inOrder ? ids : shuffled(ids)
  const call = lap.sdk ? sdkCall() : plainCall
  const check = async (id) => {
    if ((await call(id)) !== id) throw new Error(`Request ${id} got the wrong answer`)
  }
  const atOnce = lap.atOnce ?? 1
  for (let next = 0; next < order.length; next += atOnce) await Promise.all(order.slice(next, next + atOnce).map(check))
}

/** Counted and dropped as it comes, so that the memory that is added is the recorder's. */
async function download(expected) {
  let size = 0
  for await (const chunk of (await fetch(`${lap.url}/large/${lap.large}/${expected}`)).body) size += chunk.length
  if (size !== expected) throw new Error(`The body has ${size} bytes`)
}

const send = async (body, type) =>
  (await fetch(`${lap.url}/upload`, { method: 'POST', body, headers: { 'content-type': type } })).text()

async function work() {
  if (lap.upload) await send(require('node:fs').readFileSync(`${lap.dir}/upload`), UPLOADS[lap.upload][0])
  else if (lap.isSent) await send(Buffer.alloc(LARGE_SIZE, PARTS[lap.large]), 'text/csv')
  else if (lap.isOverLimit) for (let count = 0; count < 3; count++) await download(2 * LARGE_SIZE)
  else await (lap.large ? download(LARGE_SIZE) : requests())
}

const expectedFailure = lap.isOverLimit ? /over the limit/ : lap.byBody && lap.change && /differs/
const start = performance.now()
const running = TOOLS[lap.tool](lap, work)
await (expectedFailure
  ? require('node:assert').rejects(running, (error) => expectedFailure.test(`${error.message} ${error.cause?.message}`))
  : running)
const { maxRSS, userCPUTime, systemCPUTime } = process.resourceUsage()
console.log(
  JSON.stringify({ ms: performance.now() - start, cpu: (userCPUTime + systemCPUTime) / 1000, mb: maxRSS / 1000 }),
)
// Some tools leave sockets open.
process.exit()
