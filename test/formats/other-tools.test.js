import fs from 'node:fs'
import path from 'node:path'
import zlib from 'node:zlib'
import { insertCassette, readCassette, useCassette } from 'cassette-vcr'
import { load } from 'js-yaml'
import { describe, expect, test } from 'vitest'
import { nodeRequest, rejection, text } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { commandIn } from '../support/processes.js'
import { closedUrl, expectNoConnection, startServer } from '../support/servers.js'

const library = temporaryLibrary()
const cassette = commandIn(library)

const [TOKEN, COOKIE] = ['issued-token-0123456789', 'session-cookie-9876543210']
const ANSWER = `{"access_token":"${TOKEN}","name":"Zoë"}`
const GZIPPED = zlib.gzipSync(ANSWER)
const LOGIN = 'http://localhost/login?api_key=hush1'
const FORM = 'application/x-www-form-urlencoded'

function harOf(content, more = {}) {
  const response = (status, extra) => ({ status, statusText: '', headers: [], content: {}, ...extra })
  const entries = [
    {
      startedDateTime: '2024-01-02T15:04:05.123+01:00',
      mine: 'kept',
      _initiator: { url: 'http://localhost/?access_token=hush3' },
      request: {
        method: 'POST',
        url: LOGIN,
        headers: [
          { name: ':path', value: '/login?api_key=hush1' },
          { name: 'content-type', value: [FORM] },
        ],
        queryString: [{ name: 'api_key', value: 'hush1' }],
        cookies: [{ name: 'sid', value: 'hush4' }],
        postData: { mimeType: FORM, text: 'password=hush2', params: [{ name: 'password', value: 'hush2' }] },
      },
      response: response(200, {
        headers: [
          { name: 'content-encoding', value: 'gzip' },
          { name: 'set-cookie', value: `sid=${COOKIE}; Path=/\ntheme=dark` },
        ],
        cookies: [{ name: 'sid', value: COOKIE, httpOnly: true }],
        content,
      }),
    },
    {
      request: { method: 'GET', url: 'http://blocked.test/', headers: [{ name: 'Cookie', value: 'sid=hush5' }] },
      response: response(0),
    },
    { request: { method: 'GET', url: 'data:text/plain,a' }, response: response(200) },
    { request: { method: 'GET', url: 'http://localhost/other' }, response: response(204) },
  ]
  return JSON.stringify({ log: { version: '1.2', creator: { name: 'a browser' }, entries, ...more } })
}

const rubyEntries = [
  {
    mine: 'kept',
    request: {
      method: 'post',
      uri: LOGIN,
      body: { encoding: 'US-ASCII', base64_string: btoa('password=hush2') },
      headers: { 'Content-Type': [FORM] },
    },
    response: {
      status: { code: 200, message: null },
      headers: { 'Content-Encoding': ['gzip'] },
      body: { base64_string: GZIPPED.toString('base64') },
    },
  },
  {
    request: { method: 'get', uri: 'http://localhost/other' },
    response: { status: { code: 204 }, headers: null, body: null },
  },
]

/** Each has a login with secrets and a compressed answer, then a second interaction. */
const WRITABLE = {
  'Ruby VCR': [
    'tape.yml',
    'http_interactions',
    `---
http_interactions:
- mine: kept
  request:
    method: :post
    uri: ${LOGIN}
    body: password=hush2
    headers: &shared !ruby/hash:ActiveSupport::HashWithIndifferentAccess
      !binary "Q29udGVudC1UeXBl":
      - ! '${FORM}'
  response:
    status: { code: 200, message: !ruby/string:SafeBuffer OK }
    headers: { Content-Encoding: [gzip], Content-Length: [3] }
    body:
      encoding: ASCII-8BIT
      string: !binary |-
        ${GZIPPED.toString('base64')}
    http_version:
- request: { method: get, uri: 'http://localhost/other', headers: *shared }
  response: { status: { code: 204 }, body: { string: '' } }
recorded_with: VCR 2.9.3
`,
  ],
  'Ruby VCR as JSON': ['tape.json', 'http_interactions', JSON.stringify({ http_interactions: rubyEntries })],
  vcrpy: [
    'tape.yaml',
    'interactions',
    `interactions:
- mine: kept
  request:
    body: !!python/object/new:_io.BytesIO
      state: !!python/tuple [!!binary '${btoa('password=hush2')}', 0, null]
    headers: { Content-Type: [${FORM}] }
    method: POST
    uri: ${LOGIN}
  response:
    body: { string: !!binary '${zlib.deflateSync(ANSWER).toString('base64')}' }
    headers:
    - !!python/tuple [Content-Encoding, [deflate]]
    status: { code: 200, message: !!python/unicode OK }
- request: { body: null, headers: {}, method: GET, uri: 'http://localhost/other' }
  response: { content: '', headers: { a: b }, http_version: HTTP/1.1, status_code: 204 }
version: 1
`,
  ],
  'vcrpy as JSON': [
    'tape.json',
    'interactions',
    JSON.stringify({
      version: 1,
      interactions: [
        {
          mine: 'kept',
          request: { method: 'POST', uri: LOGIN, body: 'password=hush2', headers: { 'Content-Type': [FORM] } },
          response: {
            status: { code: 200, message: 'OK' },
            headers: { 'content-encoding': ['br'] },
            body: { string: ANSWER },
          },
        },
        {
          request: { method: 'GET', uri: 'http://localhost/other', body: null },
          response: { status: { code: 204 }, body: { string: '' } },
        },
      ],
    }),
  ],
  ...Object.fromEntries(
    [1, 2].map((version) => [
      `go-vcr ${version}`,
      [
        'tape.yaml',
        'interactions',
        `---
version: ${version}
interactions:
- mine: kept
  request:
    body: password=hush2
    form: { password: [hush2], api_key: [hush1] }
    headers: { Content-Type: [${FORM}] }
    url: ${LOGIN}
    method: POST
  response: { body: '${ANSWER}', transfer_encoding: [chunked], status: 200 OK, code: 200, duration: 1.5s, uncompressed: true }
- request: { url: 'http://localhost/other', method: GET }
  response: { status: 204 No Content, code: 204, proto: HTTP/2.0, duration: "" }
`,
      ],
    ]),
  ),
  'HAR from a browser': ['tape.har', 'log', harOf({ text: ANSWER })],
  'HAR with base64': ['tape.har', 'log', harOf({ text: Buffer.from(ANSWER).toString('base64'), encoding: 'base64' })],
  'HAR from Polly 6': [
    'tape.har',
    'log',
    harOf({
      text: JSON.stringify([GZIPPED.subarray(0, 10), GZIPPED.subarray(10)].map((chunk) => chunk.toString('base64'))),
      encoding: 'base64',
    }),
  ],
  'HAR from an older Polly': ['tape.har', 'log', harOf({ text: JSON.stringify([GZIPPED.toString('hex')]) })],
}

const READ_ONLY = {
  'VCR 1': [
    'tape.yml',
    undefined,
    `---
- !ruby/struct:VCR::HTTPInteraction
  request: !ruby/struct:VCR::Request
    method: :post
    uri: http://localhost:80/login?api_key=hush1
  response: !ruby/struct:VCR::Response
    :status: !ruby/struct:VCR::ResponseStatus { :code: 200, :message: OK }
    :body: '${ANSWER}'
`,
  ],
  nock: [
    'tape.json',
    undefined,
    JSON.stringify([
      {
        scope: 'http://localhost:80',
        method: 'POST',
        path: '/login?api_key=hush1',
        body: { a: 1 },
        status: 200,
        response: [GZIPPED.toString('hex')],
        rawHeaders: ['Content-Encoding', 'gzip'],
      },
    ]),
  ],
  'nock with parsed JSON': [
    'tape.json',
    undefined,
    JSON.stringify([
      {
        scope: 'http://localhost:80',
        method: 'POST',
        path: '/login?api_key=hush1',
        status: 200,
        response: JSON.parse(ANSWER),
        rawHeaders: { 'content-length': '99' },
      },
    ]),
  ],
}

const logIn = (name = 'tape') => expectNoConnection(() => useCassette(name, () => text(LOGIN, { method: 'POST' })))
const REDACTED_ANSWER = ANSWER.replace(TOKEN, '__REDACTED_1_access_token__')
const rawText = (file) =>
  library.read(file) + JSON.stringify(library.interactions(file).map(({ request }) => String(request.body)))

describe.each(Object.entries({ ...WRITABLE, ...READ_ONLY }))('%s', (_, [file, , content]) => {
  test('is found by name, replays, lists and converts to each format', async () => {
    library.write(file, content)
    expect(await logIn()).toBe(ANSWER)
    expect(JSON.parse((await cassette('list', '--json')).stdout)).toMatchObject([
      { name: 'tape', hosts: ['localhost'] },
    ])
    for (const [to, extension] of [
      ['yaml', 'yml'],
      ['json', 'json'],
      ['har', 'har'],
    ]) {
      expect((await cassette('convert', 'tape', '--to', to, '--out', `cassettes/${to}.${extension}`)).code).toBe(0)
      expect(await logIn(to)).toBe(REDACTED_ANSWER)
      expect(library.read(`${to}.${extension}`)).not.toMatch(/hush|session-cookie/)
    }
  })
})

describe.each(Object.entries(WRITABLE))('%s', (_, [file, listKey, content]) => {
  function expectSameFormat() {
    const written = library.read(file)
    expect([
      library.files(),
      written.includes(listKey),
      written.includes('format_version'),
      /mine"?: "?kept/.test(written),
    ]).toEqual([[file], true, false, true])
    expect(written.startsWith('{')).toBe(content.startsWith('{'))
  }

  test('is redacted in its own format, with every copy of a secret', async () => {
    library.write(file, content)
    await cassette('redact')
    expectSameFormat()
    expect(rawText(file)).not.toMatch(new RegExp(`hush|${TOKEN}|${COOKIE}|${btoa('password=hush2').slice(0, 16)}`))
    expect([await logIn(), (await cassette('redact', '--check')).code]).toEqual([REDACTED_ANSWER, 0])
  })

  test('is pruned and added to in its own format', async () => {
    library.write(file, content)
    await cassette('prune', '--status', '204', '--write')
    const server = await startServer((_, response) =>
      response.setHeader('Content-Encoding', 'gzip').end(zlib.gzipSync('added')),
    )
    await useCassette('tape', { record: 'new_episodes' }, () => text(server.url))
    expectSameFormat()
    await server.stop()
    expect([library.interactions(file).length, await useCassette('tape', () => text(server.url))]).toEqual([2, 'added'])
  })
})

test('HAR keeps what cannot be replayed, and splits joined header values', async () => {
  library.write('tape.har', harOf({ text: ANSWER }))
  await cassette('redact')
  const { entries } = JSON.parse(library.read('tape.har')).log
  expect(entries.map(({ response }) => response.status)).toEqual([200, 0, 200, 204])
  expect(entries[0].response.cookies).toEqual([{ name: 'sid', value: '__REDACTED_1_cookie_sid__', httpOnly: true }])
  const { headers } = await useCassette('tape', () => nodeRequest(LOGIN, { method: 'POST' }))
  expect(headers['set-cookie']).toEqual(['sid=__REDACTED_1_cookie_sid__; Path=/', 'theme=dark'])
})

describe('what cannot be written is refused, with a pointer to convert', () => {
  test('a format that is only read', async () => {
    const [file, , content] = READ_ONLY['VCR 1']
    library.write(file, content)
    expect(await cassette('redact')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("'cassette convert --to yaml'"),
    })
    expect(() => insertCassette('tape', { record: 'new_episodes' })).toThrow('the VCR 1 format can only be read')
    expect(library.read(file)).toBe(content)
  })

  test('a failed connection in a vcrpy file', async () => {
    const [file, , content] = WRITABLE.vcrpy
    library.write(file, content)
    const url = await closedUrl()
    const error = await rejection(
      useCassette('tape', { record: 'new_episodes', recordNetworkErrors: true }, () => fetch(url).catch(() => {})),
    )
    expect([error.message, library.read(file)]).toEqual([expect.stringContaining('cassette convert'), content])
  })
})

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

describe('convert', () => {
  const input = (name, content) => fs.writeFileSync(path.join(library.root, name), content)

  test('writes beside its input, filters by host, and overwrites only with --force', async () => {
    library.write('tape.har', harOf({ text: ANSWER }).replace('http://localhost/other', 'http://cdn.test/other'))
    expect((await cassette('convert', 'cassettes/tape.har', '--to', 'yaml', '--host', 'localhost')).stdout).toBe(
      'Wrote cassettes/tape.yml: 1 interaction\n',
    )
    const first = library.read('tape')
    const again = await cassette('convert', 'cassettes/tape.har', '--to', 'yaml', '--no-redact')
    expect([again.code, again.stderr, library.read('tape')]).toEqual([2, expect.stringContaining('Add --force'), first])
    await cassette('convert', 'cassettes/tape.har', '--to', 'yaml', '--no-redact', '--force')
    expect(load(library.read('tape')).http_interactions.map(({ request }) => request.uri)).toEqual([
      LOGIN,
      'http://cdn.test/other',
    ])
  })

  test('merges inputs into one file, or mirrors a folder', async () => {
    library.write('a/one.json', READ_ONLY.nock[2])
    library.write('b/two.yaml', WRITABLE.vcrpy[2])
    await cassette('convert', 'cassettes', '--to', 'json', '--out', 'all.json')
    await cassette('convert', 'cassettes', '--to', 'yaml', '--out', 'new/')
    const count = (file) => readCassette(path.join(library.root, file)).interactions.length
    expect(['all.json', 'new/a/one.yml', 'new/b/two.yml'].map(count)).toEqual([3, 1, 2])
  })

  test('takes a curl dump, with the redirects that curl followed', async () => {
    input(
      'dump.txt',
      'HTTP/1.1 302 Found\r\nLocation: /b\r\nContent-Length: 5\r\n\r\nHTTP/2 200 \r\ncontent-encoding: gzip\r\n\r\nplain',
    )
    expect((await cassette('convert', 'dump.txt', '--to', 'yaml')).stderr).toContain('Give its whole URL with --url')
    await cassette('convert', 'dump.txt', '--to', 'yaml', '--url', 'http://localhost/a', '--out', 'cassettes')
    expect(await useCassette('dump', () => text('http://localhost/a'))).toBe('plain')
  })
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
    library.write('tape', ruby().split('    body:\n')[0])
    expect(() => insertCassette('tape')).toThrow('http_interactions[0] is cut off')
  })

  test('keeps its ERB tags through a redact', async () => {
    const tag = "<%= ENV['KEY'] %>"
    library.write('tape', ruby({ uri: `http://localhost/?api_key=${tag}`, body: tag }))
    await cassette('redact')
    expect(library.read('tape')).not.toContain(COOKIE)
    expect(library.read('tape')).toContain(`uri: http://localhost/?api_key=${tag}\n`)
    expect(library.read('tape')).toContain(`string: ${tag}\n`)
  })

  test('gets a warning when a save changes one of its older requests', async () => {
    const { url } = await startServer()
    library.write('tape', ruby({ uri: LOGIN }))
    await useCassette('tape', { record: 'new_episodes' }, () => text(url))
    expect(library.warnings).toEqual([expect.stringContaining('took secrets out of its older requests')])
  })
})

test("a secret that is only in a HAR's redirectURL is redacted", async () => {
  const response = { status: 302, redirectURL: 'http://localhost/?access_token=hush6' }
  const entries = [{ request: { method: 'GET', url: 'http://localhost/' }, response }]
  library.write('tape.har', JSON.stringify({ log: { entries } }))
  await cassette('redact')
  expect(JSON.parse(library.read('tape.har')).log.entries[0].response.redirectURL).toBe(
    'http://localhost/?access_token=__REDACTED_access_token__',
  )
})

test('a Latin-1 header goes into a vcrpy file as text', async () => {
  const { url } = await startServer((_, response) => response.setHeader('X-Name', 'café').end(Buffer.from('ok')))
  library.write('tape', 'version: 1\ninteractions: []\n')
  await useCassette('tape', { record: 'new_episodes' }, () => text(url))
  expect(load(library.read('tape')).interactions[0].response.headers['X-Name']).toEqual(['café'])
})

test.each([
  [['--url', '/a'], 'is no curl dump'],
  [['--out', '-'], '--out must be a file or a folder'],
  [['missing.yml', '--out', 'merged.yml'], 'Nothing was written'],
])('convert with %j writes nothing', async (args, message) => {
  library.write('tape.har', harOf({}))
  const { code, stderr } = await cassette('convert', 'tape', ...args, '--to', 'yaml')
  expect([code, fs.readdirSync(library.root), library.files()]).toEqual([2, ['cassettes'], ['tape.har']])
  expect(stderr).toContain(message)
})
