import zlib from 'node:zlib'
import { useCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { text } from '../support/clients.js'
import { recordThenReplay, temporaryLibrary } from '../support/library.js'
import { expectNoTrace } from '../support/secrets.js'
import { startServer } from '../support/servers.js'
import { everythingWritten, REAL, STRICT } from './helpers.js'

const library = temporaryLibrary()
const everything = everythingWritten(library)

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
      expect(library.answers('demo')).toContain('{"access_token":"__REDACTED_2_access_token__","expires_in":3600}')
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
    expect(library.read('demo')).not.toContain(rest.slice(2, 16))
  })
})
