import fs from 'node:fs'
import path from 'node:path'
import { useCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { temporaryLibrary } from '../support/library.js'
import { commandIn, node, PROJECT } from '../support/processes.js'
import { seededRandom } from '../support/secrets.js'
import { startServer } from '../support/servers.js'
import { samples } from './samples.js'

const library = temporaryLibrary()
const { credentials, lookAlikes } = samples(1)

const WARNED = ['a key as a path segment', 'a header with no telling name', 'a parameter with no telling name']
/** Nothing tells it from the ids that fill every response. */
const UNSEEN = ['a secret under no telling name']

async function serverFor() {
  const server = await startServer((_, response) =>
    response.writeHead(200, server.next.answerHeaders).end(server.next.answer ?? 'ok'),
  )
  return server
}

async function send(server, exchange) {
  const { path: target = '/', headers, body } = (server.next = exchange)
  const response = await fetch(server.url + target, { method: body === undefined ? 'GET' : 'POST', headers, body })
  return [[...response.headers], await response.text()]
}

/** Of a JWT, the claims stay. */
const isIn = (name, value) =>
  library
    .interactions(name)
    .some(({ request, response }) =>
      [
        decodeURIComponent(request.uri),
        ...request.headers,
        ...response.headers,
        response.body,
        request.body,
        encodeURIComponent(value) === value ? '' : decodeURIComponent(String(request.body)),
      ]
        .join()
        .includes(value.slice(-20)),
    )

test('both lists are long', () => expect(Math.min(credentials.length, lookAlikes.length)).toBeGreaterThanOrEqual(100))

describe('a token of a known shape', () => {
  const [, telegram] = credentials.find(([name]) => name === 'Telegram')
  const github = ['ghp', seededRandom(2).text(36, 'abcdefgh0123456789ABCDEFGH')].join('_')
  const escapedAll = (value, lead) => Array.from(Buffer.from(value), (byte) => lead + byte.toString(16)).join('')

  test.each([
    ['with its underscore escaped', github, (value) => ({ path: `/r/${value.replace('_', '%5F')}` })],
    ['with all of it escaped', github, (value) => ({ path: `/r/${escapedAll(value, '%')}/more` })],
    ['through encodeURIComponent', telegram, (value) => ({ path: `/x?bot=${encodeURIComponent(value)}&n=1` })],
    ['in a form', telegram, (value) => ({ body: `note=a%2Fb&text=${encodeURIComponent(value)}` })],
    ['with the escapes of JSON', github, (value) => ({ body: `{"note":"${value.replace('_', '\\u005f')}"}` })],
  ])('is redacted %s, and replays with a dummy', async (_, value, place) => {
    const server = await serverFor()
    await useCassette('demo', () => send(server, place(value)))
    const [{ request }] = library.interactions('demo')
    expect(request.uri + request.body).toMatch(/[/="]__REDACTED_(?:github|telegram)_token__(?:[/&"]|$)/)
    expect(isIn('demo', value)).toBe(false)
    await server.stop()
    for (const each of [value, 'dummy'])
      await useCassette('demo', { matchRequestsOn: ['uri', 'body'] }, () => send(server, place(each)))
    expect(library.warnings).toEqual([])
  })
})

describe('a credential', () => {
  test.each(credentials.filter(([name]) => ![...WARNED, ...UNSEEN].includes(name)))(
    '%s is redacted, and replays with a dummy',
    async (_, value, place) => {
      const server = await serverFor()
      await useCassette('demo', () => send(server, place(value)))
      expect([isIn('demo', value), library.read('demo')]).toEqual([false, expect.stringContaining('__REDACTED_')])
      await server.stop()
      for (const each of [value, 'dummy'])
        await useCassette('demo', { matchRequestsOn: ['uri', 'body'] }, () => send(server, place(each)))
      expect(library.warnings).toEqual([])
    },
  )

  test.each(credentials.filter(([name]) => WARNED.includes(name)))('%s is warned of', async (_, value, place) => {
    const server = await serverFor()
    await useCassette('demo', () => send(server, place(value)))
    expect(library.warnings).toEqual([expect.stringContaining('may be a credential')])
    expect(library.warnings[0]).not.toContain(value)
  })

  test('that has been redacted passes redact --check and secretlint', async () => {
    const server = await serverFor()
    await useCassette('demo', async () => {
      for (const [, value, place] of credentials) await send(server, place(value))
    })
    fs.writeFileSync(
      path.join(library.root, '.secretlintrc.json'),
      '{ "rules": [{ "id": "@secretlint/secretlint-rule-preset-recommend" }] }',
    )
    const lint = (file) =>
      node(
        [
          path.join(PROJECT, 'node_modules/secretlint/bin/secretlint.js'),
          '--secretlintrc',
          path.join(library.root, '.secretlintrc.json'),
          '--no-glob',
          file,
        ],
        { cwd: PROJECT },
      )
    const [, value, place] = credentials.find(([name]) => name === 'a postgres URL')
    expect((await lint(library.write('plain.txt', place(value).answer))).code).toBe(1)
    expect(await lint(library.file('demo'))).toMatchObject({ code: 0 })
    expect(await commandIn(library)('redact', '--check')).toMatchObject({ code: 0 })
  })
})

test.each(lookAlikes)('%s is left alone', async (_, value, place) => {
  const server = await serverFor()
  const recorded = await useCassette('demo', () => send(server, place(value)))
  expect([library.read('demo').includes('__REDACTED_'), library.warnings]).toEqual([false, []])
  expect(await useCassette('demo', () => send(server, place(value)))).toEqual(recorded)
})
