import { useCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { nodeRequest, postJson } from '../support/clients.js'
import { recordThenReplay, temporaryLibrary } from '../support/library.js'
import { seededRandom } from '../support/secrets.js'
import { startServer } from '../support/servers.js'
import { okServer } from './helpers.js'

const library = temporaryLibrary()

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
