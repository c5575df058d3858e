import fs from 'node:fs'
import zlib from 'node:zlib'
import { configure, ejectCassette, insertCassette, useCassette } from 'cassette-vcr'
import { beforeEach, describe, expect, test, vi } from 'vitest'
import { nodeRequest, post, postJson, rejection, text } from '../support/clients.js'
import { cassetteOf, recordThenReplay, temporaryLibrary } from '../support/library.js'
import { commandIn } from '../support/processes.js'
import { ENCODINGS, expectNoTrace, seededRandom } from '../support/secrets.js'
import { sleep, startServer } from '../support/servers.js'

const library = temporaryLibrary()
const STRICT = { matchRequestsOn: ['method', 'uri', 'headers', 'body'] }
const REAL = 'real/Cred+ential=7Qx91Zk'
const DUMMY = 'another-dummy'
const credentialFor = (phase) => (phase === 'record' ? REAL : DUMMY)

/** All that was ever written to any file, and all that was logged. */
let written
beforeEach(() => {
  written = []
  const { writeFileSync } = fs
  vi.spyOn(fs, 'writeFileSync').mockImplementation(
    (file, data, options) => written.push(Buffer.from(data).toString()) && writeFileSync(file, data, options),
  )
  configure({ logger: (line) => written.push(line) })
})
const everything = () => [...written, ...library.warnings].join('\n')

const okServer = () => startServer((_, response) => response.end('ok'))
const echoServer = () =>
  startServer(({ url, headers }, response, body) =>
    response
      .setHeader('Content-Type', 'application/json')
      .end(JSON.stringify({ url, authorization: headers.authorization, body: String(body) })),
  )

describe('what the client sends is recorded with one credential and replayed with another', () => {
  const multipart = (password) => {
    const form = new FormData()
    form.set('user', 'ada')
    form.set('password', password)
    return form
  }

  test.each([
    ['a bearer token', (url, secret) => text(url, { headers: { Authorization: `Bearer ${secret}` } })],
    ['Basic auth', (url, secret) => text(url, { headers: { Authorization: `Basic ${btoa(`ada:${secret}`)}` } })],
    [
      'URL user info',
      async (url, secret) =>
        String((await nodeRequest(url.replace('//', `//ada:${encodeURIComponent(secret)}@`))).body),
    ],
    ['an API key header', (url, secret) => text(url, { headers: { 'X-Goog-Api-Key': secret } })],
    ['a query parameter', (url, secret) => text(`${url}?q=1&api_key=${encodeURIComponent(secret)}`)],
    ['a form field', (url, secret) => post(url, new URLSearchParams({ 'user[password]': secret, grant: 'x' }))],
    ['a nested JSON field', (url, secret) => postJson(url, { a: [{ clientSecret: secret }], b: 1 })],
    [
      'JSON inside a JSON string',
      (url, secret) => postJson(url, { payload: JSON.stringify({ password: secret, b: '"' }) }),
    ],
    ['an XML field', (url, secret) => post(url, `<Login><wsse:Password Type="text">${secret}</wsse:Password></Login>`)],
    ['CDATA', (url, secret) => post(url, `<password><![CDATA[${secret}]]></password>`)],
    ['a list in JSON', (url, secret) => postJson(url, { api_key: [secret, secret], other: ['kept'] })],
    ['headers copied into JSON', (url, secret) => postJson(url, { headers: { Authorization: `Bearer ${secret}` } })],
    [
      'JSON in a form',
      (url, secret) => post(url, new URLSearchParams({ data: JSON.stringify({ password: secret }), b: 1 })),
    ],
    [
      'a URL in a query',
      (url, secret) =>
        text(`${url}?${new URLSearchParams({ next: `/b?access_token=${encodeURIComponent(secret)}&c=1`, d: 2 })}`),
    ],
    ['a multipart field', (url, secret) => post(url, multipart(secret))],
    ['a cookie', (url, secret) => text(url, { headers: { Cookie: `theme=dark; sid=${encodeURIComponent(secret)}` } })],
    ['a signed URL', (url, secret) => text(`${url}?X-Amz-Expires=60&X-Amz-Signature=${encodeURIComponent(secret)}`)],
  ])('%s', async (_, send) => {
    const server = await okServer()
    const { replayed } = await recordThenReplay(
      server,
      (phase) => send(`${server.url}/a`, credentialFor(phase)),
      STRICT,
    )
    expect(replayed).toBe('ok')
    const miss = await rejection(useCassette('tape', STRICT, () => send(`${server.url}/b`, REAL)))
    expect(miss.message).toContain('path differs')
    expect(everything()).toContain('__REDACTED_')
    expectNoTrace(everything() + miss.stack + JSON.stringify(miss.cause ?? miss), REAL)
  })

  test('an empty credential replays too', async () => {
    const server = await okServer()
    const send = (key) => postJson(`${server.url}/?api_key=${key}`, { password: key })
    expect((await recordThenReplay(server, (phase) => send(phase === 'record' ? 'real' : ''), STRICT)).replayed).toBe(
      'ok',
    )
  })

  test("the client's own key replays also if a response showed it first", async () => {
    const server = await startServer((_, response) => response.end(`keys: ${REAL}`))
    const visit = async (phase) => [
      await text(server.url),
      await text(`${server.url}/?api_key=${encodeURIComponent(credentialFor(phase))}`),
    ]
    expect((await recordThenReplay(server, visit, STRICT)).replayed[1]).toBe(`keys: ${DUMMY}`)
    expectNoTrace(everything(), REAL)
  })

  test('a compressed request body', async () => {
    const server = await okServer()
    const send = (phase) =>
      post(server.url, zlib.gzipSync(JSON.stringify({ password: credentialFor(phase) })), {
        'Content-Encoding': 'gzip',
      })
    expect((await recordThenReplay(server, send, STRICT)).replayed).toBe('ok')
    expect(String(zlib.gunzipSync(library.interactions('tape')[0].request.body))).toBe(
      '{"password":"__REDACTED_password__"}',
    )
  })

  test('an echo is filled from the replaying request', async () => {
    const server = await echoServer()
    const { recorded, replayed } = await recordThenReplay(server, async (phase) => {
      const secret = phase === 'record' ? REAL : 'a "dummy"/key'
      return JSON.parse(
        await text(`${server.url}/?api_key=${encodeURIComponent(secret)}`, {
          headers: { Authorization: `Bearer ${secret}` },
        }),
      )
    })
    expect(recorded.authorization).toBe(`Bearer ${REAL}`)
    expect(replayed).toEqual({
      url: '/?api_key=a%20%22dummy%22%2Fkey',
      authorization: 'Bearer a "dummy"/key',
      body: '',
    })
    expectNoTrace(everything(), REAL)
  })

  test('requests with the same headers are each searched in their URL and body', async () => {
    const server = await okServer()
    const seen = []
    const noteLive = ({ uri, body }) => seen.push(`${uri.slice(server.url.length)} ${body}`.trim()) > 0
    const sendAll = async (phase) => {
      const secret = credentialFor(phase)
      const put = (path, body) =>
        text(server.url + path, {
          method: 'PUT',
          headers: { Authorization: `Bearer ${secret}` },
          body: body.padEnd(80),
        })
      await put('/', 'nothing')
      await put(`/${encodeURIComponent(secret)}`, 'nothing')
      await put(`/?api_key=${phase}`, 'nothing')
      await put('/', `it is ${secret}`)
      await put('/', `{"password":"${phase}"}`)
    }
    await recordThenReplay(server, sendAll, { matchRequestsOn: ['uri', noteLive] })
    expect([...new Set(seen)]).toEqual([
      '/ nothing',
      '/__REDACTED_authorization__ nothing',
      '/?api_key=__REDACTED_api_key__ nothing',
      '/ it is __REDACTED_authorization__',
      '/ {"password":"__REDACTED_password__"}',
    ])
  })

  test.each([
    ['a query', (token) => `/?next=${encodeURIComponent(token)}`],
    ['a query that a rule knows', (token) => `/?access_token=${encodeURIComponent(token)}`],
    ['a path', (token) => `/${encodeURIComponent(token)}/a`],
    ['a URL in a query', (token) => `/?next=${encodeURIComponent(`/?t=${encodeURIComponent(token)}`)}`],
    ['base64', (token) => `/ ${btoa(`t=${encodeURIComponent(token)}`)}`],
    ['a query, without escapes', (token) => `/?next=${token}`],
  ])('an echo in %s is encoded as it was live', async (_, linkWith) => {
    const server = await startServer(({ headers }, response) =>
      response.end(JSON.stringify({ link: linkWith(headers.authorization.slice('Bearer '.length)) })),
    )
    const other = 'made+up/other=key=='
    const { replayed } = await recordThenReplay(server, (phase) =>
      text(server.url, { headers: { Authorization: `Bearer ${phase === 'record' ? REAL : other}` } }),
    )
    const unpadded = (link) => (link.startsWith('/ ') ? atob(link.slice(2)) : link)
    expect(unpadded(JSON.parse(replayed).link)).toBe(unpadded(linkWith(other)))
    expectNoTrace(everything(), REAL)
    expect(await commandIn(library)('redact', '--check')).toMatchObject({ code: 0 })
  })

  test('an echo in a field that a rule knows is filled, also from an earlier request', async () => {
    let token
    const server = await startServer(({ headers }, response) =>
      response.end(JSON.stringify({ access_token: (token ??= headers['x-api-key']) })),
    )
    const { replayed } = await recordThenReplay(server, async (phase) => [
      await text(server.url, { headers: { 'X-Api-Key': credentialFor(phase) } }),
      await text(server.url),
    ])
    expect(replayed).toEqual([`{"access_token":"${DUMMY}"}`, `{"access_token":"${DUMMY}"}`])
    expectNoTrace(everything(), REAL)
  })

  test('a cookie that the server sets again keeps the escapes that the client gave it', async () => {
    const server = await startServer(({ headers }, response) => response.setHeader('Set-Cookie', headers.cookie).end())
    const { replayed } = await recordThenReplay(server, async (phase) =>
      (await fetch(server.url, { headers: { Cookie: `sid=s%3a${phase}-made-up/session` } })).headers.get('set-cookie'),
    )
    expect(replayed).toBe('sid=s%3areplay-made-up/session')
  })

  test('each echo has the credential of its own request', async () => {
    const server = await echoServer()
    const { replayed } = await recordThenReplay(server, async (phase) => {
      const echoes = []
      for (const user of ['ada', 'bob', 'ada']) {
        const headers = { Authorization: `Bearer ${phase}-as-${user}` }
        echoes.push(JSON.parse(await text(server.url, { headers })).authorization)
      }
      return echoes
    })
    expect(replayed).toEqual(['Bearer replay-as-ada', 'Bearer replay-as-bob', 'Bearer replay-as-ada'])
  })

  test.each([DUMMY, 'short', 'lookup'.repeat(2)])(
    'one that becomes known later is gone from earlier requests, and %s replays',
    async (dummy) => {
      const server = await echoServer()
      const { replayed } = await recordThenReplay(
        server,
        async (phase) => {
          const secret = phase === 'record' ? REAL : dummy
          const first = await text(`${server.url}/lookuplookup/${encodeURIComponent(secret)}/info`)
          await text(`${server.url}/lookuplookup`, { headers: { Authorization: `Bearer ${secret}` } })
          return JSON.parse(first).url
        },
        STRICT,
      )
      expect(replayed).toBe(`/lookuplookup/${dummy}/info`)
      expectNoTrace(everything(), REAL)
    },
  )
})

describe('what the server issues', () => {
  const issued = []
  const loginServer = () =>
    startServer(({ url }, response, body) => {
      if (url !== '/login') return response.end(`for ${issued.find(({ token }) => url.includes(token)).user}`)
      const fresh = () => `${crypto.randomUUID()}`.replaceAll('-', '')
      const session = { user: String(body), token: fresh(), cookie: fresh() }
      issued.push(session)
      response
        .setHeader('Set-Cookie', [`sid=${session.cookie}; Path=/; HttpOnly`, 'theme=dark'])
        .setHeader('Content-Encoding', 'gzip')
      return response.end(zlib.gzipSync(JSON.stringify({ access_token: session.token, expires_in: 3600 })))
    })

  async function logIn({ url }, user) {
    const response = await fetch(`${url}/login`, { method: 'POST', body: user })
    const { access_token: token } = await response.json()
    const Cookie = response.headers
      .getSetCookie()
      .map((line) => line.split(';')[0])
      .join('; ')
    return () => text(`${url}/me/${token}?t=${token}`, { headers: { Authorization: `Bearer ${token}`, Cookie } })
  }

  test.each([false, true])(
    'is sent back in a header, a query and a path, and two logins stay apart (exact bytes: %s)',
    async (preserveExactBodyBytes) => {
      const server = await loginServer()
      const { replayed } = await recordThenReplay(
        server,
        async (phase) => {
          const [ada, bob] = [await logIn(server, 'ada'), await logIn(server, 'bob')]
          return phase === 'record' ? [await ada(), await bob()] : [await bob(), await ada()]
        },
        { ...STRICT, preserveExactBodyBytes },
      )
      expect(replayed).toEqual(['for bob', 'for ada'])
      expect(library.read('tape')).toContain('{"access_token":"__REDACTED_2_access_token__","expires_in":3600}')
      for (const { token, cookie } of issued) for (const secret of [token, cookie]) expectNoTrace(everything(), secret)
    },
  )

  test('gets the same stand-ins on each recording, and new ones in new episodes', async () => {
    const server = await loginServer()
    for (const name of ['one', 'two']) await useCassette(name, async () => (await logIn(server, 'ada'))())
    expect(library.answers('one')).toEqual(library.answers('two'))
    await useCassette('one', { ...STRICT, record: 'new_episodes' }, () => logIn(server, 'bob'))
    expect(library.answers('one')[2]).toContain('__REDACTED_2_access_token__')
  })

  test('a token under an unknown name is found once it is sent back, also if its login is dropped', async () => {
    const server = await startServer(({ url }, response) =>
      response.end(url === '/login' ? `{"token":"${REAL}"}` : `hello ${REAL}`),
    )
    const visit = async () =>
      text(server.url, { headers: { Authorization: `Token ${JSON.parse(await text(`${server.url}/login`)).token}` } })
    await useCassette(
      'dropped',
      { hooks: { beforeRecord: ({ request }) => !request.headers.has('authorization') } },
      visit,
    )
    expect((await recordThenReplay(server, visit, STRICT)).replayed).toBe('hello __REDACTED_1_authorization__')
    expectNoTrace(everything(), REAL)
  })

  test('a JWT loses only its signature', async () => {
    const part = (value) => Buffer.from(JSON.stringify(value)).toString('base64url')
    const signature = 'made-up_Signature0123456789abcdef'
    const claims = `${part({ alg: 'HS256' })}.${part({ sub: 'ada', exp: 1 })}`
    const server = await startServer((_, response) =>
      response.end(JSON.stringify({ id_token: `${claims}.${signature}` })),
    )
    const { replayed } = await recordThenReplay(
      server,
      async () => {
        const { id_token: token } = JSON.parse(await text(server.url))
        await text(`${server.url}/me`, { headers: { Authorization: `Bearer ${token}` } })
        return token
      },
      STRICT,
    )
    expect(replayed).toBe(`${claims}.__REDACTED_1_id_token__`)
    expectNoTrace(everything(), signature)
  })

  test.each([
    ['AKIA', 'Q'.repeat(16)],
    ['ghp_', 'a1'.repeat(18)],
    ['sk_' + 'live_', 'b2'.repeat(12)],
    ['sk-' + 'ant-', 'c3'.repeat(20)],
    ['xox' + 'b-', '12-34-' + 'd4'.repeat(10)],
    ['-----BEGIN RSA ' + 'PRIVATE KEY-----', `\n${'e5'.repeat(32)}\n${'f6'.repeat(32)}\n-----END RSA PRIVATE KEY-----`],
  ])('a token that starts with %s goes from anywhere', async (prefix, rest) => {
    const server = await startServer((_, response) =>
      response.end(JSON.stringify({ note: `use\n${prefix}${rest} here` })),
    )
    const { replayed } = await recordThenReplay(server, () => text(server.url))
    expect(JSON.parse(replayed).note).toMatch(/^use\n.*__REDACTED_1_\w+__.* here$/)
    expect(library.read('tape')).not.toContain(rest.slice(2, 16))
  })
})

describe('a registered secret', () => {
  const SECRET = 'sé/cret+val=ue 9Zq'
  const OTHER = 'dümmy/+='

  test.each(Object.entries(ENCODINGS))('%s, goes and is restored', async (name, encode) => {
    const server = await startServer((_, response, body) => response.end(body))
    const { replayed } = await recordThenReplay(
      server,
      (phase) => {
        const secret = phase === 'record' ? SECRET : OTHER
        configure({ filterSensitiveData: { '<KEY>': secret } })
        return post(server.url, `before ${encode(secret)} after`)
      },
      name === 'form-encoded' ? {} : STRICT,
    )
    expectNoTrace(everything(), SECRET)
    const restored = replayed.slice('before '.length, -' after'.length)
    const decodings = [
      restored,
      decodeURIComponent(decodeURIComponent(restored)),
      String(Buffer.from(decodeURIComponent(restored), 'base64')),
    ]
    expect(decodings).toContainEqual(expect.stringContaining(OTHER))
  })

  test.each([8, 12, 13, 14, 15, 16, 17])(
    'of %i characters goes from base64 that holds nothing else',
    async (length) => {
      const secret = 'Zq7-made-up-Key-91'.slice(0, length)
      configure({ filterSensitiveData: { '<KEY>': secret } })
      const server = await startServer((_, response) => response.end(`it is ${btoa(secret)}`))
      await useCassette('tape', () => text(server.url))
      expect(atob(library.answers('tape')[0].slice('it is '.length))).toBe('<KEY>')
    },
  )

  test('in a path, a query and a header', async () => {
    const server = await okServer()
    const send = (phase) => {
      const secret = phase === 'record' ? SECRET : OTHER
      configure({ filterSensitiveData: { '<KEY>': () => secret } })
      return text(`${server.url}/${encodeURIComponent(secret)}?${new URLSearchParams({ k: secret })}`, {
        headers: { 'X-Custom': secret },
      })
    }
    expect((await recordThenReplay(server, send, STRICT)).replayed).toBe('ok')
    const { uri, headers } = library.interactions('tape')[0].request
    expect([uri, headers.get('x-custom')]).toEqual([`${server.url}/%3CKEY%3E?k=%3CKEY%3E`, '<KEY>'])
    expectNoTrace(everything(), SECRET)
  })

  test('split over two chunks of a stream', async () => {
    configure({ filterSensitiveData: { '<KEY>': SECRET } })
    const server = await startServer(async (_, response) => {
      response.setHeader('Content-Type', 'text/event-stream')
      for (const piece of [`data: ${SECRET.slice(0, 7)}`, `${SECRET.slice(7)}\n\n`, 'data: end\n\n'])
        await sleep(20).then(() => response.write(piece))
      response.end()
    })
    const { replayed } = await recordThenReplay(server, async () => {
      const chunks = []
      for await (const chunk of (await fetch(server.url)).body) chunks.push(Buffer.from(chunk).toString())
      return chunks
    })
    expect(replayed.join('')).toBe(`data: ${SECRET}\n\ndata: end\n\n`)
    expect(replayed.at(-1)).toMatch(/data: end\n\n$/)
    expect(library.read('tape')).toContain('data: <KEY>\n')
  })

  test('unset and empty ones are skipped, and then match anything', async () => {
    const server = await echoServer()
    const { replayed } = await recordThenReplay(server, (phase) => {
      configure({
        filterSensitiveData: {
          '<A>': undefined,
          '<B>': '',
          '<C>': () => null,
          '<KEY>': phase === 'record' ? 'abc123' : undefined,
        },
      })
      return text(`${server.url}/bot${phase === 'record' ? 'abc123' : 'undefined'}/me`)
    })
    expect(library.read('tape').match(/<\w+>/g)).toEqual(['<KEY>', '<KEY>'])
    expect(JSON.parse(replayed).url).toBe('/botundefined/me')
  })

  test('overlapping ones both go', async () => {
    configure({
      filterSensitiveData: { '<SHORT>': 'alpha-beta', '<LONG>': 'alpha-beta-gamma', '<NEXT>': 'gamma-delta' },
    })
    const server = await startServer((_, response) =>
      response.end('alpha-beta alpha-beta-gamma alpha-beta-gamma-delta'),
    )
    await useCassette('tape', () => text(server.url))
    expect(library.answers('tape')).toEqual(['<SHORT> <LONG> <LONG><NEXT>'])
  })

  test('that is a JSON number keeps the JSON valid, and comes back as a number', async () => {
    configure({ filterSensitiveData: { '<PIN>': 4711 } })
    const body = '{"pin":4711,"id":9947110,"text":"is 4711"}'
    const server = await startServer((_, response) => response.end(body))
    expect((await recordThenReplay(server, () => text(server.url))).replayed).toBe(body)
    expect(JSON.parse(library.answers('tape')[0])).toEqual({
      pin: 'NUMBER:<PIN>',
      id: 'NUMBER:99<PIN>0',
      text: 'is <PIN>',
    })
  })

  test('that is registered after the insert also goes from metadata and earlier episodes', async () => {
    const server = await okServer()
    library.write('tape', cassetteOf({ uri: 'http://localhost/', body: `old ${SECRET}` }))
    insertCassette('tape', { record: 'new_episodes', metadata: { note: SECRET } })
    await text(server.url)
    configure({ filterSensitiveData: { '<KEY>': SECRET } })
    await ejectCassette()
    expectNoTrace(library.read('tape'), SECRET)
  })

  test('a function that fails saves nothing', async () => {
    const server = await startServer((_, response) => response.end(`${REAL} is no JSON`))
    configure({ filterSensitiveData: { '<KEY>': ({ response }) => JSON.parse(response.body).key } })
    const { message } = await rejection(useCassette('tape', () => text(server.url)))
    expect([message, library.files()]).toEqual([expect.stringContaining("filterSensitiveData['<KEY>'] failed"), []])
    expect(message).not.toContain(REAL.slice(0, 6))
  })
})

describe('ordinary data replays unchanged', () => {
  test.each([
    [
      'a page token',
      '{"page_token":"CiAKGjBpNDd2Nmp2Zml2cXRwYjBpOXA","token":"abcdefghijklmnopqrst","key":"0123456789abcdef0123"}',
    ],
    ['the word that is the password', '{"test":"a test of the latest test suite"}'],
    ['a JSON schema', '{"properties":{"password":{"type":"string","minLength":8}},"required":["password"]}'],
    ['a message about a field', '{"password":"must have at least 8 characters","api_key":null}'],
    ['a binary body', Buffer.from(seededRandom(1).many(50_000, (_, index) => (index * index * 31) % 251))],
  ])('%s', async (_, body) => {
    const server = await startServer((_, response) =>
      response.setHeader('Set-Cookie', ['theme=dark', 'lang=en-GB-oxendict']).end(body),
    )
    const { recorded, replayed } = await recordThenReplay(server, async () => {
      const first = await nodeRequest(server.url, { method: 'POST', body: '{"password":"test"}' })
      const second = await nodeRequest(server.url, {
        headers: { Cookie: 'theme=dark; lang=en-GB-oxendict' },
      })
      return [first, second].map(({ headers, body: bytes }) => [headers, bytes.toString('latin1')])
    })
    expect(replayed).toEqual(recorded)
    expect(library.interactions('tape').map(({ response }) => response.body.equals(Buffer.from(body)))).toEqual([
      true,
      true,
    ])
  })

  test.each([
    ['password', '{"password_expired":false,"hint":"your password"}'],
    ['postgres', '{"engine":"postgresql 16"}'],
    ['12345678', '{"id":9912345678}'],
    [
      'any',
      '{"password":"パスワードを入力してください","zone":"America/Los_Angeles","js":"`/a?api_key=${process.env.MY_KEY}`"}',
    ],
  ])('beside the password %s', async (password, body) => {
    const server = await startServer((_, response) =>
      response.setHeader('Set-Cookie', 'tz=America/Los_Angeles').end(body),
    )
    await useCassette('tape', () => postJson(server.url, { password }))
    expect([String(library.interactions('tape')[0].request.body), library.answers('tape')]).toEqual([
      '{"password":"__REDACTED_password__"}',
      [body],
    ])
  })

  test('the bytes around a replacement stay as they were', async () => {
    const server = await okServer()
    await useCassette('tape', () =>
      postJson(server.url, `{ "n" : 9007199254740993,\r\n\t"password":  "a\\"b" , "passwd": 1234, "x": 1.0 }`),
    )
    expect(String(library.interactions('tape')[0].request.body)).toBe(
      '{ "n" : 9007199254740993,\r\n\t"password":  "__REDACTED_password__" , "passwd": "__REDACTED_passwd__", "x": 1.0 }',
    )
  })

  test('a JSON schema in a request', async () => {
    const schema = '{"properties":{"password":{"type":"string"}},"required":["password"]}'
    const server = await okServer()
    await useCassette('tape', () => postJson(server.url, schema))
    expect(String(library.interactions('tape')[0].request.body)).toBe(schema)
  })
})

describe('the redact setting', () => {
  const send = ({ url }) =>
    post(`${url}/?key=k1&signature=visible`, '{"ssn":"s1","note":"é pin=1234 acme_77"}', {
      'X-Tenant': 't1',
      Cookie: 'locale=de; sid=c1',
    })

  test('adds and switches off rules', async () => {
    configure({ redact: { headers: ['x-tenant'], queryParams: ['key'], keep: ['signature', 'locale'] } })
    configure({ redact: { bodyFields: ['ssn'], patterns: [/pin=(\d+)/, 'acme_\\d+'] } })
    const server = await okServer()
    await recordThenReplay(server, () => send(server), STRICT)
    const { uri, headers, body } = library.interactions('tape')[0].request
    expect([new URL(uri).search, headers.get('x-tenant'), headers.get('cookie'), String(body)]).toEqual([
      '?key=__REDACTED_key__&signature=visible',
      '__REDACTED_x_tenant__',
      'locale=de; sid=__REDACTED_cookie_sid__',
      '{"ssn":"__REDACTED_ssn__","note":"é pin=__REDACTED_pattern__ __REDACTED_pattern__"}',
    ])
  })

  test('false keeps secrets in the file, and still out of messages', async () => {
    configure({ redact: false })
    const server = await okServer()
    await useCassette('tape', () => text(`${server.url}/?api_key=first-real-key`))
    expect(library.read('tape')).toContain('first-real-key')
    const { message } = await rejection(useCassette('tape', () => text(`${server.url}/?api_key=other-real-key`)))
    expect(message).toContain('It differs only in a secret')
    expect(message).not.toContain('real-key')
  })

  test.each([
    [{ redact: { header: [] } }, "Did you mean 'headers'?"],
    [
      { redact: { patterns: ['hunter2('] } },
      /^A pattern to redact is not a valid regular expression: Unterminated group\.$/,
    ],
    [{ filterSensitiveData: 'hunter2' }, /^filterSensitiveData must be an object such as [^2]*$/],
    [{ filterSensitiveData: { '<A>': ['hunter2'] } }, "filterSensitiveData['<A>'] must be a string or a function."],
  ])('mistake %# is named, without the value', (settings, message) =>
    expect(() => configure(settings)).toThrow(message),
  )

  test('every default that the docs list works', async () => {
    const table = fs.readFileSync(new URL('../../docs/secrets.md', import.meta.url), 'utf8')
    const namesIn = (row) =>
      Array.from(new RegExp(`^\\| ${row}.*`, 'm').exec(table)[0].matchAll(/`(.+?)`/g), ([, name]) => name)
    const headers = [...namesIn('Headers  '), ...namesIn('Headers that').map((ending) => `x-my-${ending}`)]
    const query = [...namesIn('Query, form'), ...namesIn('Query of')]
    const planted = (names) => Object.fromEntries(names.map((name) => [name, 'a=plant']))
    const server = await okServer()
    await useCassette('tape', () =>
      nodeRequest(`${server.url}/?${new URLSearchParams(planted(query))}`, { headers: planted(headers) }),
    )
    expect(library.read('tape').match(/__REDACTED_/g)).toHaveLength(headers.length + query.length)
  })
})

describe('seeded properties', () => {
  const FILLER = 'abcxyz 0189{}[]":,&=%+/\\<>;\né🌍-_'

  async function stored(bodies) {
    const server = await startServer(({ url }, response) => response.end(bodies[Number(url.slice(1))]))
    await useCassette('tape', { record: 'all' }, async () => {
      for (const index of bodies.keys()) await text(`${server.url}/${index}`)
    })
    return library.answers('tape')
  }

  test.each([1, 2, 3])('a planted secret never survives (seed %i)', async (seed) => {
    const random = seededRandom(seed)
    const secrets = random.many(
      seed === 1 ? 5 : 60,
      () => `K${random.text(11 + random.below(30), 'ABCDEFGHabcdefgh0123456789/+=&é "')}z`,
    )
    configure({ filterSensitiveData: Object.fromEntries(secrets.map((secret, index) => [`<S${index}>`, secret])) })
    const filler = () => random.text(random.below(60), FILLER)
    const planted = () =>
      `${filler()} ${random.pick(Object.values(ENCODINGS))(random.pick(secrets))}${random.pick([' ', '"', '.'])}`
    const bodies = random.many(150, () => random.many(1 + random.below(3), planted).join('') + filler())
    const answers = await stored(bodies)
    expect(answers.filter((answer, index) => answer === bodies[index])).toEqual([])
    for (const secret of secrets) expectNoTrace(answers.join('\n'), secret)
  })

  test.each([4, 5])('input without one is unchanged (seed %i)', async (seed) => {
    const random = seededRandom(seed)
    configure({ filterSensitiveData: { '<KEY>': REAL } })
    const bodies = random.many(150, () => random.pick(Object.values(ENCODINGS))(random.text(random.below(400), FILLER)))
    expect(await stored(bodies)).toEqual(bodies)
  })

  test('a secret is found wherever it lies in a large body', async () => {
    configure({ filterSensitiveData: { '<KEY>': REAL } })
    const unit = `${encodeURIComponent(REAL)}, ${'filler '.repeat(3)}`
    const [answer] = await stored([unit.repeat(50_000)])
    expect(answer === `%3CKEY%3E, ${'filler '.repeat(3)}`.repeat(50_000)).toBe(true)
  })
})
