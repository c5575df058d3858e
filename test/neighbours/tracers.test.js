// A tracer sees the client's requests, and none of our own work.
import http2 from 'node:http2'
import { expect, test } from 'vitest'
import { temporaryLibrary } from '../support/library.js'
import { listen, startServer } from '../support/servers.js'
import { runBeside } from './helpers.js'

const library = temporaryLibrary()

/** `work` runs live, recording and replaying, and `seen` is emptied after each. */
const THREE_WAYS = `
  const all = []
  for (const way of [(task) => task(), (task) => vcr.useCassette('demo', task), (task) => vcr.useCassette('demo', { record: 'none' }, task)]) {
    await way(work)
    await new Promise((resolve) => setTimeout(resolve, 20))
    all.push(seen.splice(0).sort())
  }
  print(all)`

test('OpenTelemetry gives one span for each request', async () => {
  const [plain, secure] = [await startServer(), await startServer(undefined, { tls: true })]
  const { printed } = await runBeside(
    library,
    ['instrumentation-http', 'instrumentation-undici', 'sdk-trace-node'].map((name) => `@opentelemetry/${name}`),
    `const require = (await import('node:module')).createRequire(import.meta.url)
     const seen = []
     const note = ({ kind, attributes }) => seen.push(kind + ' ' + (attributes['url.full'] ?? attributes['http.url']))
     new (require('@opentelemetry/sdk-trace-node').NodeTracerProvider)({ spanProcessors: [{ onStart: note, onEnd() {} }] }).register()
     new (require('@opentelemetry/instrumentation-http').HttpInstrumentation)()
     new (require('@opentelemetry/instrumentation-undici').UndiciInstrumentation)()
     require('http'), require('https')
     const vcr = require('cassette-vcr')
     async function work() {
       for (const base of ['${plain.url}', '${secure.url}']) for (const name in clients) await clients[name](base + '/' + name)
     }
     ${THREE_WAYS}`,
    { importsPackage: false },
  )
  const spans = [plain, secure].flatMap(({ url }) => [`2 ${url}/fetch`, `2 ${url}/http`])
  expect(printed).toEqual([spans, spans, spans])
  expect([...plain.requests, ...secure.requests].map(({ headers }) => headers.traceparent?.length)).toEqual(
    Array(8).fill(55),
  )
})

test("Node's diagnostics channels and performance entries tell of each request once", async () => {
  const server = await startServer()
  const second = await listen(http2.createServer((_, response) => response.end('ok')))
  const { printed } = await runBeside(
    library,
    [],
    `const [{ subscribe }, { connect }] = await Promise.all([import('node:diagnostics_channel'), import('node:http2')])
     const seen = []
     const names = [
       ...['client.request.created', 'client.request.start', 'client.response.finish', 'server.request.start', 'server.response.finish'].map((name) => 'http.' + name),
       ...['client', 'server'].flatMap((side) => ['created', 'start', 'finish', 'close'].map((name) => 'http2.' + side + '.stream.' + name)),
       'undici:request:create',
     ]
     for (const name of names) subscribe(name, () => seen.push(name))
     new PerformanceObserver((list) => seen.push(...list.getEntries().map(({ name }) => name))).observe({ type: 'http' })
     async function work() {
       for (const name in clients) await clients[name]('${server.url}')
       const session = connect('${second.url}')
       await session.request().toArray()
       session.close()
     }
     ${THREE_WAYS}`,
  )
  expect(printed[0]).toEqual(
    expect.arrayContaining(['http.client.request.start', 'HttpClient', 'undici:request:create']),
  )
  expect(printed).toEqual([printed[0], printed[0], printed[0]])
})
