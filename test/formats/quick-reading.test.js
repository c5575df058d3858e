// A file that we wrote is read without js-yaml. One comment line is enough to send it there, so the two can be compared.
import fs from 'node:fs'
import { fileURLToPath } from 'node:url'
import { readCassette, useCassette } from 'cassette-vcr'
import { expect, test } from 'vitest'
import { temporaryLibrary } from '../support/library.js'
import { runScript } from '../support/processes.js'
import { seededRandom } from '../support/secrets.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()

const VERSION_1 = fileURLToPath(new URL('../fixtures/format-version-1.yml', import.meta.url))
const TEXTS = ['plain', "it's", 'one\n  two\n\nthree', 'one\n', 'one\n\n', ' "odd"\t\n', 'é🌍', 'a\né\tb\nc']
const BODIES = [...TEXTS, '{"a":{"b":[1,{"c":"d    e"}]}}', '{"a": 1, "b": "é", "c": 2}\n', Buffer.of(0, 255)]
const metadata = { count: 12, isOn: true, isOff: false, none: [], empty: {}, list: ['a\nb', { deep: 'No' }] }

async function recordSample() {
  const server = await startServer(({ url }, response) => {
    response.writeHead(200, ['A', '089', 'B', 'caf\xe9', 'A', 'a: b']).write('')
    response.end(BODIES[url.slice(1)])
  })
  await useCassette('demo', { metadata }, async () => {
    for (const index of BODIES.keys()) await (await fetch(`${server.url}/${index}`)).arrayBuffer()
  })
  return server
}

const withComment = (text) => text.replace('---\n', '---\n# edited\n')

function outcomeOf(text) {
  try {
    return JSON.stringify(readCassette(library.write('copy', text)))
  } catch (error) {
    return error.message.replaceAll(/(?<=line |yml:)\d+/g, '')
  }
}

test('a replay loads no dependency, and js-yaml once the file has a comment', async () => {
  const { url } = await recordSample()
  const source = `
    import { createRequire } from 'node:module'
    await vcr.useCassette('demo', async () => console.log(await (await fetch('${url}/0')).text()))
    vcr.readCassette(${JSON.stringify(VERSION_1)})
    const files = Object.keys(createRequire(import.meta.url).cache)
    console.log(['js-yaml', 'ws', 'commander', 'parse-xml', '@mswjs'].filter((name) => files.some((file) => file.split(/[/\\\\]/).includes(name))).join())`
  expect((await runScript(library.root, source)).stdout).toBe('plain\n\n')
  library.write('demo', withComment(library.read('demo')))
  expect((await runScript(library.root, source)).stdout).toBe('plain\njs-yaml\n')
})

test('the file of format version 1 reads the same both ways', () => {
  const text = fs.readFileSync(VERSION_1, 'utf8')
  expect(JSON.parse(outcomeOf(text))).toEqual(JSON.parse(outcomeOf(withComment(text))))
})

test('so does a recorded file after any small edit, or it fails in the same way', async () => {
  await recordSample()
  const recorded = library.read('demo')
  const random = seededRandom(3)
  const start = recorded.indexOf('http_interactions')
  const PIECES = ['', '', ' ', '  ', '\n', '\t', '\r', "'", '"', ': ', ' #', '- ', '-', '+', '0', ',', 'x', '\0']
  PIECES.push('\x1b', '\x7f', '\x85', '\u2028', 'é')
  let opened = 0
  for (let round = 0; round < 1000; round++) {
    const anywhere = start + random.below(recorded.length - start)
    const lineEnd = recorded.indexOf('\n', anywhere)
    const at = random.pick([anywhere, lineEnd, lineEnd + 1])
    const line = recorded.slice(recorded.lastIndexOf('\n', lineEnd - 1), lineEnd)
    const edited = recorded.slice(0, at) + random.pick([...PIECES, line]) + recorded.slice(at + random.below(3))
    const outcome = outcomeOf(edited)
    expect(outcome, edited).toBe(outcomeOf(withComment(edited)))
    if (outcome.startsWith('{')) opened++
  }
  expect(opened).toBeGreaterThan(200)
})

test('headers that come again, whole or as the start of others, stay with their own interaction', async () => {
  const sets = [{ a: '1' }, { a: '1', b: '2' }, { a: '1' }, { a: '12' }, { b: '2' }, { a: '1', b: '2' }, {}]
  const server = await startServer(({ url }, response) => {
    response.sendDate = false
    response.writeHead(200, { connection: 'keep-alive', 'content-length': 0, ...sets[url.slice(1)] }).end()
  })
  await useCassette('demo', async () => {
    for (const index of sets.keys()) await (await fetch(`${server.url}/${index}`)).text()
  })
  const headers = library.interactions('demo').map(({ response }) => response.headers)
  const ownOf = (each) => Object.fromEntries([...each].filter(([name]) => name.length === 1))
  expect(headers.map(ownOf)).toEqual(sets)
  headers[0].set('a', 'changed')
  expect(ownOf(headers[2])).toEqual({ a: '1' })
})

test('a block of thousands of lines is read to its end, and a control character is found in its last', async () => {
  const body = JSON.stringify(Array.from({ length: 1200 }, (_, id) => ({ id })))
  const { url } = await startServer((_, response) => response.end(body))
  await useCassette('demo', async () => (await fetch(url)).text())
  const recorded = library.read('demo')
  expect(readCassette(library.write('copy', recorded)).interactions[0].response.body.toString()).toBe(body)
  const damaged = recorded.replace('"id": 1199', '"id": 1199\x1b')
  expect(outcomeOf(damaged)).toMatch(/printable/)
})
