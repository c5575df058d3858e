import { insertCassette, readCassette, useCassette } from 'cassette-vcr'
import { load } from 'js-yaml'
import { describe, expect, test } from 'vitest'
import { text } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { COOKIE, LOGIN } from '../support/other-tools.js'
import { commandIn } from '../support/processes.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()
const cassette = commandIn(library)

describe("Ruby's and Python's oddities", () => {
  const ruby = (response) =>
    `http_interactions:\n- request: { method: get, uri: 'http://localhost/' }\n  response:\n    status: { code: 200 }\n${response}\n`
  const read = (content) => readCassette(library.write('odd', content)).interactions[0].response

  test.each([
    ['ISO-8859-1', 'café', '636166e9'],
    ['Windows-1251', 'да', 'e4e0'],
    ['Shift_JIS', '日本', '93fa967b'],
    ['UTF-16LE', 'a', '6100'],
    ['ISO-8859-1', '✓', 'e29c93'],
    ['ASCII-8BIT', 'é', 'c3a9'],
  ])('text in %s goes back to its bytes', (encoding, string, hex) => {
    expect(read(ruby(`    body: { encoding: ${encoding}, string: ${string} }`)).body.toString('hex')).toBe(hex)
  })

  test('header values that look like numbers keep their spelling', () => {
    expect(read(ruby('    headers: { A: [12703e31, 089, 1.10, 0x1F, 7, true, ~] }')).headers.getAll('a')).toEqual([
      '12703e31',
      '089',
      '1.10',
      '0x1F',
      '7',
      'true',
      '',
    ])
  })

  test("libyaml's closing quote at column 0", () => {
    expect(String(read(ruby("    body:\n      string: 'one\n\n'")).body)).toBe('one\n')
  })

  test.each([
    [ruby('').replace('200', '0'), 'stands for a failed connection'],
    [
      "version: 1\ninteractions:\n- request: { method: GET, uri: 'http://a/' }\n  response: { parsed_body: { a: 1 }, status: { code: 200 } }",
      'the bytes of the body are gone',
    ],
    ['version: 3\ninteractions:\n- request: { url: a }', "the last of go-vcr's that this release reads"],
  ])('what has no right reading is refused (%#)', (content, cause) => expect(() => read(content)).toThrow(cause))
})

describe('a file that Ruby still reads', () => {
  const ruby = ({ uri = 'http://localhost/', body = 'ok' } = {}) => `---
http_interactions:
- request:
    method: get
    uri: ${uri}
    body: {encoding: US-ASCII, string: ''}
    headers: {Cookie: [sid=${COOKIE}]}
  response:
    status: {code: 200, message: OK}
    body:
      string: ${body}
  recorded_at: Tue, 02 Jan 2024 15:04:05 GMT
recorded_with: VCR 5.0.0
`

  test('is refused when it is cut off', () => {
    library.write('demo', ruby().split('    body:\n')[0])
    expect(() => insertCassette('demo')).toThrow('http_interactions[0] is cut off')
  })

  test('keeps its ERB tags through a redact', async () => {
    const tag = "<%= ENV['KEY'] %>"
    library.write('demo', ruby({ uri: `http://localhost/?api_key=${tag}`, body: tag }))
    await cassette('redact')
    expect(library.read('demo')).not.toContain(COOKIE)
    expect(library.read('demo')).toContain(`uri: http://localhost/?api_key=${tag}\n`)
    expect(library.read('demo')).toContain(`string: ${tag}\n`)
  })

  test('gets a warning when a save changes one of its older requests', async () => {
    const { url } = await startServer()
    library.write('demo', ruby({ uri: LOGIN }))
    await useCassette('demo', { record: 'new_episodes' }, () => text(url))
    expect(library.warnings).toEqual([expect.stringContaining('took secrets out of its older requests')])
  })
})

test('a Latin-1 header goes into a vcrpy file as text', async () => {
  const { url } = await startServer((_, response) => response.setHeader('X-Name', 'café').end(Buffer.from('ok')))
  library.write('demo', 'version: 1\ninteractions: []\n')
  await useCassette('demo', { record: 'new_episodes' }, () => text(url))
  expect(load(library.read('demo')).interactions[0].response.headers['X-Name']).toEqual(['café'])
})
