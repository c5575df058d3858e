import fs from 'node:fs'
import path from 'node:path'
import zlib from 'node:zlib'
import { readCassette, useCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { nodeRequest, text } from '../support/clients.js'
import { cassetteOf, temporaryLibrary } from '../support/library.js'
import { commandIn, runScript } from '../support/processes.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()
const cassette = commandIn(library)

const CLEAN = `---
format_version: 1
http_interactions:
- request:
    method: get
    uri: http://localhost/a
  response:
    status:
      code: 201
    headers:
      Content-Length:
      - '9'
    body:
      string: |-
        Zoë
        line
  recorded_at: Tue, 02 Jan 2024 15:04:05 GMT
`
const CLEAN_JSON = `{
  "http_interactions": [{
    "request": { "method": "get", "uri": "http://localhost/a" },
    "response": { "status": { "code": 201 }, "headers": { "Content-Length": ["9"] }, "body": { "string": "Zoë\\nline" } },
    "recorded_at": "Tue, 02 Jan 2024 15:04:05 GMT"
  }]
}
`

const SAVED_AS = {
  'a BOM': (content) => `\ufeff${content}`,
  'UTF-16LE': (content) => Buffer.from(`\ufeff${content}`, 'utf16le'),
  'UTF-16BE': (content) => Buffer.from(`\ufeff${content}`, 'utf16le').swap16(),
  'UTF-16 without a BOM': (content) => Buffer.from(content, 'utf16le'),
  CRLF: (content) => content.replaceAll('\n', '\r\n'),
}

async function expectClean(file, content) {
  library.write(file, content)
  const seen = await useCassette('demo', async ({ originallyRecordedAt }) => {
    const { status, headers, body } = await nodeRequest('http://localhost/a')
    return [status, headers, String(body), originallyRecordedAt?.toISOString()]
  })
  const hasDate = String(Buffer.from(content)).replaceAll('\0', '').includes('recorded_at')
  expect(seen).toEqual([201, { 'content-length': '9' }, 'Zoë\nline', hasDate ? '2024-01-02T15:04:05.000Z' : undefined])
}

describe.each(Object.entries(SAVED_AS))('saved with %s', (_, save) => {
  test('a YAML cassette', () => expectClean('demo.yml', save(CLEAN)))
  test('a JSON cassette', () => expectClean('demo.json', save(CLEAN_JSON)))

  test.each([
    ['cassette.config.json', '// ours\n{\n  "cassetteLibraryDir": "cassettes/ü", /* here */\n}\n'],
    ['cassette.config.mjs', "// ours\nexport default {\n  cassetteLibraryDir: 'cassettes/ü',\n}\n"],
  ])('%s and an .env file', async (name, config) => {
    library.write('ü/demo', cassetteOf({ uri: 'http://localhost/', body: 'first-välue and second-value' }))
    fs.writeFileSync(path.join(library.root, name), save(config))
    fs.writeFileSync(
      path.join(library.root, 'app.env'),
      save('A_KEY=first-välue\n# comment\nexport B_KEY="second-value" # why\n'),
    )
    expect((await cassette('redact', 'demo', '--dotenv', 'app.env')).code).toBe(0)
    expect(library.answers('ü/demo')).toEqual(['__REDACTED_a_key__ and __REDACTED_b_key__'])
  })
})

test.each([
  ['comments', '- request:', '# why\n- request: # what'],
  ['a header value that is no list', "Content-Length:\n      - '9'", 'Content-Length: 9'],
  ['GET', 'get', 'GET'],
  ['a status in quotes', '201', "'201'"],
  ['a bare status', 'status:\n      code: 201', 'status: 201'],
  ['a bare body', /body:[^]*line/, 'body: "Zoë\\nline"'],
  ['an ISO date', /Tue.*/, '2024-01-02T16:04:05+01:00'],
  ['an ISO date with a space', /Tue.*/, '2024-01-02 15:04:05'],
  ['no recorded_at', / {2}recorded_at.*/, ''],
  ['a stale Content-Length', "'9'", "'2'"],
])('%s gives the same result', (_, from, to) => expectClean('demo.yml', CLEAN.replace(from, to)))

test('so do comments and a trailing comma in JSON', () =>
  expectClean('demo.json', `// why\n${CLEAN_JSON.replace('GMT"', 'GMT", /* when */')}`))

describe('gets a message with file, place and cause', () => {
  test.each([
    [
      'demo.yml',
      CLEAN.replace('    method: get\n', '<<<<<<< HEAD\n    method: get\n=======\n    method: put\n>>>>>>> theirs\n'),
      5,
      'merge conflict markers',
    ],
    [
      'demo.yml',
      'version https://git-lfs.github.com/spec/v1\noid sha256:0a\nsize 12\n',
      1,
      "Git LFS pointer, not the file itself. Run 'git lfs pull'",
    ],
    ['demo.yml', CLEAN.slice(0, CLEAN.indexOf('  response')), 4, 'response is missing'],
    ['demo.json', CLEAN_JSON.slice(0, 120), 4, /cut off/],
    ['demo.json', CLEAN_JSON.replace('201', 'created'), 4, 'not valid JSON'],
    ['demo.json', CLEAN_JSON.replace('["9"]', '[["9"]]'), 4, 'Content-Length[0] must be text, but is a list'],
    ['demo.yml', CLEAN.replace(/body:[^]*line/, 'body: { id: 1 }'), 13, 'Put quotes around a JSON body'],
    ['demo.yml', CLEAN.replace(/Tue.*/, '01/02/2024'), 17, 'must be a date such as'],
    ['demo.yml', CLEAN.replace('get', 'get.'), 5, 'must be an HTTP method'],
    ['demo.yml', CLEAN.replace('version: 1', 'version: 7'), 2, 'format_version is 7'],
    ['demo.yml', CLEAN.replace('http_interactions', '---\n---\nhttp_interactions'), 5, 'a second YAML document'],
    ['demo.yml', Buffer.from(CLEAN, 'latin1'), 15, 'Save it as UTF-8'],
  ])('%# in %s', (file, content, line, cause) => {
    const read = () => readCassette(library.write(file, content))
    expect(read).toThrow(`${library.file(file)}, line ${line}: `)
    expect(read).toThrow(cause)
  })

  test('a file of ours, wherever it is cut off', async () => {
    const server = await startServer((_, response) => response.end('one\ntwo\nthree\n'))
    await useCassette('demo', () => text(server.url))
    const whole = library.read('demo')
    for (let end = whole.indexOf('---'); end < whole.indexOf('recorded_with'); end += 7) {
      expect(() => readCassette(library.write('cut', whole.slice(0, end)))).toThrow(/line \d+: it is cut off/)
    }
  })
})

test('a line break in a stored header and keys such as __proto__ stay harmless', async () => {
  const headers = {
    'X-A': 'one\r\nSet-Cookie: injected=1',
    'Bad Name\n': 'x',
    ['__proto__']: 'plain',
    constructor: 'too',
  }
  library.write(
    'demo',
    cassetteOf({ uri: 'http://localhost/', headers }).replace(
      '"message": ""',
      '"message": "OK\\r\\nX-B: 1", "__proto__": { "polluted": 1 }',
    ),
  )
  const { response } = await useCassette('demo', () => nodeRequest('http://localhost/'))
  expect([response.statusMessage, response.rawHeaders]).toEqual([
    'OK X-B: 1',
    ['X-A', 'one Set-Cookie: injected=1', '__proto__', 'plain', 'constructor', 'too'],
  ])
  expect({}.polluted).toBeUndefined()
})

describe('past a limit comes a clear error, under a memory cap', () => {
  const bomb = (megabytes) => Buffer.concat(Array(megabytes).fill(zlib.gzipSync(Buffer.alloc(2 ** 20))))
  const laughs = Array.from(
    { length: 12 },
    (_, level) => `l${level + 1}: &l${level + 1} [${Array(9).fill(`*l${level}`).join(', ')}]`,
  ).join('\n')
  const withBody = (bytes) =>
    CLEAN.replace(
      /Content-Length:[^]*line/,
      `Content-Encoding: gzip\n    body: { base64_string: '${bytes.toString('base64')}' }`,
    )

  test.each([
    ['file size', (file) => fs.truncateSync(file, 3e9), 'over the limit of 256.0 MB'],
    [
      'a packed file',
      (file) => fs.writeFileSync(file, zlib.deflateSync(Buffer.alloc(260e6, 32), { level: 1 })),
      'unpacks to more than the limit of 256.0 MB',
    ],
    [
      'a decompressed body',
      (file) => fs.writeFileSync(file, withBody(bomb(2000))),
      'unpacks to, more than the limit of 128.0 MB',
    ],
    ['aliases', (file) => fs.writeFileSync(file, `${CLEAN}l0: &l0 lol\n${laughs}`), 'expand past 1000000 values'],
    [
      'an alias of itself',
      (file) => fs.writeFileSync(file, `${CLEAN}loop: &loop [*loop]`),
      'aliases refer to themselves',
    ],
    ['YAML nesting', (file) => fs.writeFileSync(file, `${CLEAN}deep: ${'['.repeat(1e5)}`), 'nesting exceeded'],
    [
      'JSON nesting',
      (file) => fs.writeFileSync(file, `{"http_interactions":[],"a":${'['.repeat(1e5)}${']'.repeat(1e5)}}`),
      'nested deeper than 100 levels',
    ],
  ])('%s', async (_, make, cause) => {
    make(library.write('demo', ''))
    const script = `try { vcr.insertCassette('demo') } catch ({ code, message }) { console.log(code, process.resourceUsage().maxRSS < 500_000, message) }`
    const { stdout } = await runScript(library.root, script, { flags: ['--max-old-space-size=64'] })
    expect(stdout).toMatch(/^ERR_CASSETTE_READ true /)
    expect(stdout).toContain(cause)
  })

  test.each([
    ['as sent', (response) => response.end(Buffer.alloc(129e6)), 129e6],
    ['once decompressed', (response) => response.setHeader('Content-Encoding', 'gzip').end(bomb(130)), 130 * 2 ** 20],
  ])('a response that is too large %s still reaches the caller', async (_, answer, size) => {
    const server = await startServer(({ url }, response) =>
      url === '/large' ? answer(response) : response.end('small'),
    )
    const received = await useCassette('demo', async () => {
      let length = 0
      for await (const chunk of (await fetch(`${server.url}/large`)).body) length += chunk.length
      return [length, await text(server.url)]
    })
    expect([received, library.answers('demo'), library.warnings]).toEqual([
      [size, 'small'],
      ['small'],
      [expect.stringContaining('over the limit of 128.0 MB')],
    ])
  })
})
