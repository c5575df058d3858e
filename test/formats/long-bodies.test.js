// A long body is written and read in slices, and must come out as a short body of the same kind does.
import fs from 'node:fs'
import { CassetteWriteError, readCassette, useCassette } from 'cassette-vcr'
import { load } from 'js-yaml'
import { expect, test } from 'vitest'
import { post, rejection, text } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()

// Each part has an odd number of bytes, so that the slices cut it at different places.
const KINDS = [
  ['lines', '1,ab\n', '', '|\n        1,ab\n        1,ab\n'],
  ['no last line break', 'é,🌍 x\n\n', 'end', '|-\n        é,🌍 x\n\n        é,🌍 x\n'],
  ['blank lines', 'a\n\n', '', '|+\n        a\n\n        a\n'],
  ['one line', "it's.", '', "'it''s.it''s."],
  ['escapes', '\\\x1b"🌍\r\n', '', String.raw`"\\\u001b\"🌍\r\n\\`],
  ['a space before the last line break', '1,ab\n', ' \n', String.raw`"1,ab\n1,ab\n`],
]

test.each(KINDS)('a long body with %s is stored and replayed exactly', async (_, part, end, spelling) => {
  const body = part.repeat(20_000) + end
  const server = await startServer((_request, response) => response.end(body))
  for (const [serializeWith, file, parse] of [
    ['yaml', 'demo.yml', load],
    ['json', 'other.json', JSON.parse],
  ]) {
    const run = (route, record) =>
      useCassette(file.split('.')[0], { serializeWith, record }, () => post(server.url + route, body))
    await run('/first', 'once')
    await run('/second', 'new_episodes')
    const bodies = parse(library.read(file)).http_interactions.flatMap((entry) => [entry.request, entry.response])
    expect(bodies.map((message) => message.body.string === body)).toEqual([true, true, true, true])
    expect((await run('/first', 'none')) === body).toBe(true)
  }
  expect(library.read('demo').includes(`string: ${spelling}`)).toBe(true)
})

test('a mistake after a long body is reported with its own line', async () => {
  const server = await startServer((_, response) => response.end('1,ab\n'.repeat(20_000)))
  await useCassette('demo', () => text(server.url))
  library.edit('demo', '  recorded_at', '<<<<<<< ours\n  recorded_at')
  const line = library.read('demo').split('\n').indexOf('<<<<<<< ours') + 1
  expect(() => readCassette(library.file('demo'))).toThrow(`demo.yml, line ${line}: it has merge conflict`)
})

test.each([
  ['yaml', 'demo.yml'],
  ['json', 'demo.json'],
  ['compressed', 'demo.zz'],
])('bodies that are too much for one %s file leave the old file, and nothing else', async (serializeWith, file) => {
  const large = Buffer.alloc(86e6, '1234567,12345,12.50\n')
  const server = await startServer(({ url }, response) => response.end(url === '/large' ? large : 'small'))
  const options = { serializeWith, record: 'new_episodes' }
  await useCassette('demo', { serializeWith }, () => text(server.url))
  const old = fs.readFileSync(library.file(file))
  const error = await rejection(
    useCassette('demo', options, async () => {
      for (let count = 0; count < 3; count++)
        await (await fetch(`${server.url}/large`)).body.pipeTo(new WritableStream())
    }),
  )
  expect(error).toBeInstanceOf(CassetteWriteError)
  expect(error.message).toContain('258.0 MB or more is over the limit of 256.0 MB for a file')
  expect([library.files(), fs.readFileSync(library.file(file))]).toEqual([[file], old])
})
