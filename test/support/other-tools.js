// One login, as each of the other tools would have recorded it.
import zlib from 'node:zlib'

export const [TOKEN, COOKIE] = ['issued-token-0123456789', 'session-cookie-9876543210']
export const ANSWER = `{"access_token":"${TOKEN}","name":"Zoë"}`
const GZIPPED = zlib.gzipSync(ANSWER)
export const LOGIN = 'http://localhost/login?api_key=hush1'
const FORM = 'application/x-www-form-urlencoded'

export function harOf(content, more = {}) {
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
export const WRITABLE = {
  'Ruby VCR': [
    'demo.yml',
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
  'Ruby VCR as JSON': ['demo.json', 'http_interactions', JSON.stringify({ http_interactions: rubyEntries })],
  vcrpy: [
    'demo.yaml',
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
    'demo.json',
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
        'demo.yaml',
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
  'HAR from a browser': ['demo.har', 'log', harOf({ text: ANSWER })],
  'HAR with base64': ['demo.har', 'log', harOf({ text: Buffer.from(ANSWER).toString('base64'), encoding: 'base64' })],
  'HAR from Polly 6': [
    'demo.har',
    'log',
    harOf({
      text: JSON.stringify([GZIPPED.subarray(0, 10), GZIPPED.subarray(10)].map((chunk) => chunk.toString('base64'))),
      encoding: 'base64',
    }),
  ],
  'HAR from an older Polly': ['demo.har', 'log', harOf({ text: JSON.stringify([GZIPPED.toString('hex')]) })],
}

export const READ_ONLY = {
  'VCR 1': [
    'demo.yml',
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
    'demo.json',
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
    'demo.json',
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
