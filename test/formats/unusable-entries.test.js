import zlib from 'node:zlib'
import { useCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { rejection, text } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { ANSWER, COOKIE, TOKEN } from '../support/other-tools.js'
import { commandIn } from '../support/processes.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()
const cassette = commandIn(library)

const SECRET_HEADERS = { Authorization: 'Bearer hush1', Cookie: `sid=${COOKIE}` }
const gzipped = zlib.gzipSync(ANSWER).toString('base64')

/** Each makes a file of the entries given, and an entry from a path, a status and request headers. */
const LAYOUTS = {
  'ours and Ruby': [
    (http_interactions) => ({ http_interactions }),
    (uri, code, headers) => ({
      request: { method: 'get', uri, headers },
      response: { status: { code }, body: headers ? { base64_string: gzipped } : uri },
    }),
  ],
  vcrpy: [
    (interactions) => ({ version: 1, interactions }),
    (uri, code, headers) => ({
      request: { method: 'GET', uri, headers },
      response: { status: { code }, body: { string: headers ? ANSWER : uri } },
    }),
  ],
  'go-vcr': [
    (interactions) => ({ version: 2, interactions }),
    (url, code, headers) => ({
      request: { method: 'GET', url, headers, form: headers && { password: ['hush2'] } },
      response: { code, body: url },
    }),
  ],
  HAR: [
    (entries) => ({ log: { entries } }),
    (url, status, headers) => ({
      request: {
        method: 'GET',
        url,
        headers: Object.entries(headers ?? {}).map(([name, value]) => ({ name, value })),
        cookies: headers && [{ name: 'sid', value: COOKIE }],
        queryString: headers && [{ name: 'api_key', value: 'hush3' }],
      },
      response: { status, content: headers ? { text: btoa(ANSWER), encoding: 'base64' } : { text: url } },
    }),
  ],
}

describe.each(Object.entries(LAYOUTS))('an entry that cannot be used, in %s', (_, [fileOf, entry]) => {
  const write = () => {
    const entries = [
      null,
      entry('http://localhost/a', 200),
      entry('http://localhost/b?api_key=hush3', 'odd', SECRET_HEADERS),
      entry('http://localhost/c', 200),
    ]
    library.write('demo.json', JSON.stringify(fileOf(entries), null, 1))
  }

  test('is reported by number, the others replay, and a miss mentions it', async () => {
    write()
    expect(await useCassette('demo', () => text('http://localhost/c'))).toBe('http://localhost/c')
    const report = /Entry #1 cannot be used[^]*Entry #3 cannot be used: in line \d+, .*must be a number/
    expect(library.warnings).toEqual([expect.stringMatching(report)])
    const { message } = await rejection(useCassette('demo', () => text('http://localhost/b')))
    expect(message).toMatch(report)
    const shown = await cassette('show', 'demo', '--json')
    expect(shown.stderr).toMatch(report)
    expect(JSON.parse(shown.stdout).interactions.map(({ number }) => number)).toEqual([2, 4])
  })

  test('stays through a redact, a prune and a recording, without its secrets', async () => {
    write()
    expect((await cassette('redact', '--check')).code).toBe(1)
    await cassette('redact')
    expect((await cassette('redact', '--check')).code).toBe(0)
    await cassette('prune', '--url', '/a', '--write')
    const { url } = await startServer((_, response) => response.end('added'))
    await useCassette('demo', { record: 'new_episodes' }, () => text(url))
    expect(library.answers('demo.json')).toEqual(['http://localhost/c', 'added'])
    expect(library.read('demo.json')).toMatch(/null,[^]*"odd"[^]*localhost\/c/)
    for (const secret of ['hush', COOKIE, TOKEN, gzipped, btoa(ANSWER)])
      expect(library.read('demo.json')).not.toContain(secret)
  })
})
