import { useCassette } from 'cassette-vcr'
import { expect, test } from 'vitest'
import { nodeRequest } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { ANSWER, harOf, LOGIN } from '../support/other-tools.js'
import { commandIn } from '../support/processes.js'

const library = temporaryLibrary()
const cassette = commandIn(library)

test('HAR keeps what cannot be replayed, and splits joined header values', async () => {
  library.write('demo.har', harOf({ text: ANSWER }))
  await cassette('redact')
  const { entries } = JSON.parse(library.read('demo.har')).log
  expect(entries.map(({ response }) => response.status)).toEqual([200, 0, 200, 204])
  expect(entries[0].response.cookies).toEqual([{ name: 'sid', value: '__REDACTED_1_cookie_sid__', httpOnly: true }])
  const { headers } = await useCassette('demo', () => nodeRequest(LOGIN, { method: 'POST' }))
  expect(headers['set-cookie']).toEqual(['sid=__REDACTED_1_cookie_sid__; Path=/', 'theme=dark'])
})

test("a secret that is only in a HAR's redirectURL is redacted", async () => {
  const response = { status: 302, redirectURL: 'http://localhost/?access_token=hush6' }
  const entries = [{ request: { method: 'GET', url: 'http://localhost/' }, response }]
  library.write('demo.har', JSON.stringify({ log: { entries } }))
  await cassette('redact')
  expect(JSON.parse(library.read('demo.har')).log.entries[0].response.redirectURL).toBe(
    'http://localhost/?access_token=__REDACTED_access_token__',
  )
})
