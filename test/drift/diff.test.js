import fs from 'node:fs'
import path from 'node:path'
import { expect, test } from 'vitest'
import { cassetteOf, temporaryLibrary } from '../support/library.js'
import { BIN, commandIn, run } from '../support/processes.js'

const library = temporaryLibrary()
const cassette = commandIn(library)

const json = (uri, value, headers, more) => ({
  uri: `http://localhost${uri}`,
  body: typeof value === 'string' ? value : JSON.stringify(value),
  headers: { 'Content-Type': 'application/json', ...headers },
  ...more,
})

function diff(before, after, ...args) {
  library.write('old', cassetteOf(...before))
  library.write('new', cassetteOf(...after))
  return cassette('diff', 'old', 'new', ...args)
}

test('shows what is removed, added and changed, down to the JSON path', async () => {
  const { code, stdout } = await diff(
    [json('/gone', {}), json('/same', [1]), json('/a', '{"users":[{"name":"Ada","id":9007199254740993}]}')],
    [
      json('/a', '{"users":[{"name":"Al","id":9007199254740992,"x":1}]}', { 'X-Mode': 'b' }, { status: 201 }),
      json('/new', {}),
      json('/same', [1]),
    ],
  )
  expect(stdout).toBe(`- removed #1 GET http://localhost/gone
~ changed #1 GET http://localhost/a
    status: 200 → 201
    response header x-mode: (absent) → b
    response body field $.users[0].name: "Ada" → "Al"
    response body field $.users[0].id: 9007199254740993 → 9007199254740992
    response body field $.users[0].x: (absent) → 1
+ added #2 GET http://localhost/new
1 removed, 1 added, 1 changed.
`)
  expect(code).toBe(1)
})

const noisy = (n, more) =>
  json(
    '/',
    { requestId: `r${n}`, at: `2024-01-0${n}T00:00:00Z`, created_at: 1700000000 + n, born: '1990-01-01', ...more },
    { Date: new Date(n * 1e9).toUTCString(), 'X-Request-Id': `r${n}`, 'X-RateLimit-Remaining': `${n}` },
    { recordedAt: new Date(n * 1e9) },
  )

test('leaves out noise, and no more than that', async () => {
  expect(await diff([noisy(1)], [noisy(2)])).toMatchObject({ code: 0, stdout: 'No differences in 1 interaction.\n' })
  expect(JSON.parse((await diff([noisy(1)], [noisy(2)], '--all', '--json')).stdout)[0].changes).toHaveLength(6)
  const changed = [noisy(2, { born: '1990-01-02', requestId: undefined })]
  const [{ changes }] = JSON.parse((await diff([noisy(1)], changed, '--json')).stdout)
  expect(changes.map(({ place }) => place).sort()).toEqual([
    'response body field $.born',
    'response body field $.requestId',
  ])
  expect((await diff([noisy(1)], [noisy(2, { born: 'x' })], '--ignore', 'born')).code).toBe(0)
})

test('pairs POSTs to one URL by their bodies', async () => {
  const post = (sent) => json('/', { echo: sent }, {}, { method: 'post', request: { body: sent } })
  const { stdout } = await diff([post('a'), post('b')], [post('new'), post('a'), post('b')], '--json')
  expect(JSON.parse(stdout)).toMatchObject([{ kind: 'added', after: 1 }])
})

test('shows no secret and no control character', async () => {
  const { stdout } = await diff(
    [json('/?api_key=hush-1', { a: 'x' })],
    [json('/?api_key=hush-2', { a: '\x1b[2J', access_token: 'hush-0123456789abcdef' })],
  )
  expect(stdout).toContain('~ changed')
  expect(stdout).not.toContain('hush')
  expect(stdout).not.toContain('\x1b')
})

test('needs two cassettes that can be read', async () => {
  library.write('old', '{')
  expect(await cassette('diff', 'old')).toMatchObject({ code: 2, stderr: expect.stringContaining('Name two') })
  expect(await cassette('diff', 'old', 'old')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Cannot read'),
  })
})

test('as a textconv, it leaves git diff only the lines that matter', async () => {
  const git = async (...args) => (await run('git', args, { cwd: library.root })).stdout
  await git('init')
  await git('config', 'diff.cassette.textconv', `'${process.execPath}' '${BIN}' diff --textconv`)
  fs.writeFileSync(path.join(library.root, '.gitattributes'), 'cassettes/**/*.yml diff=cassette\n')
  library.write('demo', cassetteOf(noisy(1, { name: 'Ada' })))
  await git('add', '.')
  library.write('demo', cassetteOf(noisy(2, { name: 'Al' })))
  expect((await git('diff')).match(/^[-+] .*/gm)).toEqual(['-      "name": "Ada"', '+      "name": "Al"'])
  library.write('demo', '<<<<<<< ours\n')
  expect(await git('diff')).toContain('+<<<<<<< ours')
})
