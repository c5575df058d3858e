import { configure, useCassette } from 'cassette-vcr'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { post, text } from '../support/clients.js'
import { cassetteOf, recordThenReplay, temporaryLibrary } from '../support/library.js'
import { commandIn } from '../support/processes.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()
const echoServer = () => startServer((_, response, body) => response.setHeader('X-Twice', ['a', 'b']).end(body))
const EXACT = { matchRequestsOn: ['rawBody'] }

async function stored(body, options) {
  const server = await echoServer()
  expect((await recordThenReplay(server, () => post(server.url, body), { ...EXACT, ...options })).replayed).toBe(body)
  return library.read(options?.serializeWith ? 'demo.json' : 'demo')
}

describe('a JSON body', () => {
  test.each([
    '{"a":1.0,"b":9007199254740993,"c":-1E+2}',
    '{"a":1,"a":2}',
    '{"a":"\\u00e9\\/\\n \\", \\\\","é":"{ [ , : 🌍"}',
    '{"a": [1, {}, []], "b": null}',
    '{"a":1}\n',
    '[{"a":true}]',
  ])('%j has a field on each line, and replays byte for byte', async (body) => {
    expect(await stored(body)).toMatch(/format_version: 2[^]*string: \|-?\n +[[{]\n[^]*string: \|-?\n +[[{]\n/)
  })

  test.each([
    ['mixed separators', '{"a":1, "b":2}'],
    ['a closing CRLF', '{"a":1}\r\n'],
    ['lines of its own', '{\n\t"a": 1\n}'],
    ['no fields', '{}\n'],
    ['a character that YAML must escape', '{"a":"\u2028"}'],
    ['a fault', '{"a":1,}'],
    ['a great size', JSON.stringify({ a: 'x '.repeat(300_000) })],
    ['prettyJson: false', '{"a":1}', { prettyJson: false }],
    ['serializeWith: json', '{"a":1}', { serializeWith: 'json' }],
  ])('with %s is stored as it was sent, in version 1', async (_, body, options) => {
    expect((await stored(body, options)).slice(0, 200)).toMatch(/format_version"?: 1/)
  })

  test('of any shape replays byte for byte', async () => {
    const server = await echoServer()
    const bodies = fc
      .sample(fc.jsonValue({ stringUnit: 'grapheme' }), { seed: 1, numRuns: 150 })
      .map((value) => JSON.stringify([value]))
    const sendAll = async () => {
      for (const body of bodies) expect(await post(server.url, body)).toBe(body)
    }
    await recordThenReplay(server, sendAll, EXACT)
  })

  test('can be edited by hand, and stays laid out when it is redacted', async () => {
    const server = await startServer((_, response) => response.end('{"name":"Ada","seat":"1234"}'))
    await useCassette('demo', () => text(server.url))
    library.edit('demo', '"name": "Ada",', '"name":   "Ada L.", "tags": [ 1,2 ],')
    expect(await useCassette('demo', () => text(server.url))).toBe('{"name":"Ada L.","tags":[1,2],"seat":"1234"}')
    await commandIn(library)('redact', '--field', 'seat')
    expect(library.read('demo')).toMatch(/\n +"seat": "__REDACTED_1_seat__"\n/)
  })

  test("is not laid out in another tool's file, and a file's older entries stay as they are", async () => {
    const server = await echoServer()
    library.write('foreign', cassetteOf({ uri: 'http://localhost/' }))
    await useCassette('demo', { prettyJson: false }, () => post(`${server.url}/old`, '{"old":1}'))
    configure({ defaultCassetteOptions: { record: 'new_episodes' } })
    for (const name of ['foreign', 'demo']) await useCassette(name, () => post(server.url, '{"new":1}'))
    expect(library.read('foreign')).not.toMatch(/json:|format_version/)
    expect(library.read('demo')).toMatch(/format_version: 2[^]*'\{"old":1\}'[^]*"new": 1/)
  })
})

test('a header with one value takes one line', async () => {
  expect(await stored('ok')).toMatch(/\n +Content-Length: \['2'\]\n/)
  expect(library.read('demo')).toMatch(/X-Twice:\n +- a\n +- b\n/)
  expect(await stored('ok', { serializeWith: 'json' })).toContain('"Content-Length": ["2"]')
})
