import { configure, header, useCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { nodeRequest, postJson, rejection, text } from '../../support/clients.js'
import { cassetteOf, recordThenReplay, temporaryLibrary } from '../../support/library.js'
import { seededRandom } from '../../support/secrets.js'
import { startServer } from '../../support/servers.js'
import { okServer } from '../helpers.js'

const library = temporaryLibrary()

describe('ordinary data replays unchanged', () => {
  test("the error codes in a login library's script, but not a key in it", async () => {
    const script = (key) =>
      `E={MISSING_PASSWORD:"missing-password",INVALID_ID_TOKEN:"invalid-user-token"};x={[a?"idToken":"pendingCredential"]:c};y={api_key:"${key}"}`
    const server = await startServer((_, response) =>
      response.setHeader('Content-Type', 'text/javascript').end(script('Zk81qPw7Lx3Vb9Tn2Rm5')),
    )
    const { replayed } = await recordThenReplay(server, () => text(server.url))
    expect(replayed).toBe(script('__REDACTED_1_api_key__'))
  })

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
    expect(library.interactions('demo').map(({ response }) => response.body.equals(Buffer.from(body)))).toEqual([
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
    await useCassette('demo', () => postJson(server.url, { password }))
    expect([String(library.interactions('demo')[0].request.body), library.answers('demo')]).toEqual([
      '{"password":"__REDACTED_password__"}',
      [body],
    ])
  })

  test('the bytes around a replacement stay as they were', async () => {
    const server = await okServer()
    await useCassette('demo', () =>
      postJson(server.url, `{ "n" : 9007199254740993,\r\n\t"password":  "a\\"b" , "passwd": 1234, "x": 1.0 }`),
    )
    expect(String(library.interactions('demo')[0].request.body)).toBe(
      '{ "n" : 9007199254740993,\r\n\t"password":  "__REDACTED_password__" , "passwd": "__REDACTED_passwd__", "x": 1.0 }',
    )
  })

  test('a JSON schema in a request', async () => {
    const schema = '{"properties":{"password":{"type":"string"}},"required":["password"]}'
    const server = await okServer()
    await useCassette('demo', () => postJson(server.url, schema))
    expect(String(library.interactions('demo')[0].request.body)).toBe(schema)
  })
})

describe('a cookie', () => {
  async function replayOf(cookie, value) {
    const server = await startServer((_, response) =>
      response.setHeader('Set-Cookie', cookie).end(`{"value":"${value}"}`),
    )
    const visit = async () => {
      await text(server.url)
      return await text(server.url, { headers: { Cookie: cookie.split(';')[0] } })
    }
    return JSON.parse((await recordThenReplay(server, visit)).replayed).value
  }

  test.each([
    ['last_viewed', 'blue-running-shoes'],
    ['last_viewed', crypto.randomUUID()],
    ['lv', 'red-walking-boots-2024'],
    ['basket', crypto.randomUUID()],
    ['recent_product', '64b7f3a9c2e1d04f5a6b7c8d'],
  ])('%s=%s does not make its value a secret elsewhere', async (name, value) => {
    expect(await replayOf(`${name}=${value}; Path=/`, value)).toBe(value)
  })

  test.each([
    ['sid', crypto.randomUUID(), ''],
    ['PHPSESSID', 'k3j9x7q2m1', ''],
    ['acme', 'Zq7Xk2Lm9Pw4Rt6Vb8Nc', ''],
    ['acme', crypto.randomUUID(), '; HttpOnly'],
  ])('%s=%s%s is a session, also where a body echoes it', async (name, value, flags) => {
    expect(await replayOf(`${name}=${value}${flags}`, value)).toMatch(/^__REDACTED_1_cookie_/)
    expect(library.read('demo')).not.toContain(value)
  })
})

describe('requests that differ only under a suggestive name get their own answers', () => {
  const GENERATED = ['9f86d081884c7d659a2feaa0c55ad015', '60303ae22b998861bce3b28f33eec1be']

  test.each([
    ['signature', ['transfer', 'approve']],
    ['sig', ['left', 'right']],
    ['key', GENERATED],
    ['signature', GENERATED.map((value) => value + value)],
  ])('?%s=%j', async (name, values) => {
    const server = await startServer((_, response, __, number) => response.end(`answer ${number}`))
    const ask = (value) => text(`${server.url}/?${name}=${value}`)
    const { replayed } = await recordThenReplay(server, async (phase) => {
      if (phase === 'record') await ask(values[0])
      return await ask(values[1])
    })
    expect(replayed).toBe('answer 2')
  })

  test.each([
    ['a URL', (value) => ({ uri: `http://127.0.0.1:1234/?token=${value}` })],
    [
      'a body',
      (value) => ({ uri: 'http://127.0.0.1:1234/', method: 'POST', request: { body: `{"secret":"${value}"}` } }),
    ],
    ['a header', (value) => ({ uri: 'http://127.0.0.1:1234/', request: { headers: { 'X-Token': value } } })],
  ])('in a cassette that has them in plain, in %s', async (name, place) => {
    library.write(
      'demo',
      cassetteOf(...GENERATED.map((value, index) => ({ ...place(value), body: `answer ${index + 1}` }))),
    )
    const ask = (value) => text(place(value).uri, { method: place(value).method, ...place(value).request })
    const matchRequestsOn = ['method', 'uri', name === 'a header' ? header('X-Token') : 'body']
    await useCassette('demo', { matchRequestsOn }, async () => {
      expect(await ask(GENERATED[1])).toBe('answer 2')
      expect((await rejection(ask(GENERATED[1]))).cause.code).toBe('ERR_CASSETTE_UNHANDLED_REQUEST')
      expect(await ask(GENERATED[0])).toBe('answer 1')
    })
  })
})

describe('a registered word or number', () => {
  test.each([
    ['admin', 'dummy', '{"user":"§","role":"administrator","by":"sysadmin"}'],
    ['4711', '1234', '{"pin":§,"id":9947110}'],
  ])('%s stays inside a longer one', async (real, dummy, body) => {
    const server = await startServer((_, response) => response.end(body.replace('§', real)))
    const { replayed } = await recordThenReplay(server, (phase) => {
      const value = phase === 'record' ? real : dummy
      configure({ filterSensitiveData: { '<OWN>': value } })
      return text(`${server.url}/administrators/${value}`)
    })
    expect(replayed).toBe(body.replace('§', dummy))
  })

  test('still matches where a cassette has its placeholder inside a word', async () => {
    configure({ filterSensitiveData: { '<OWN>': 'dummy' } })
    library.write('demo', cassetteOf({ uri: 'http://127.0.0.1:1234/bot%3COWN%3E/me', body: 'found' }))
    expect(await useCassette('demo', () => text('http://127.0.0.1:1234/botdummy/me'))).toBe('found')
  })
})
