// Hooks, the config file, monorepos, stubs of fs, mode off and shared names, in `bun test` and `deno test`.
import fs from 'node:fs'
import path from 'node:path'
import { describe, expect, test } from 'vitest'
import { echoServer, ESM, LOGIN, loginServer } from '../runners/helpers.js'
import { temporaryLibrary } from '../support/library.js'
import { packedPackage } from '../support/projects.js'
import { runWith, RUNTIMES } from './helpers.js'

const library = temporaryLibrary()
const install = packedPackage()

const BUN = [RUNTIMES.Bun[0], 'test']
const DENO = [RUNTIMES.Deno[0], 'test', '--no-check', '-A']
const NODE_TEST = "import { test, before as beforeAll, after as afterAll, beforeEach } from 'cassette-vcr/node-test'"

describe.each([
  [
    'Bun',
    BUN,
    '-t',
    "import { afterAll, beforeAll, beforeEach } from 'bun:test'\nimport { test } from 'cassette-vcr/bun'",
  ],
  [
    'Deno',
    DENO,
    '--filter',
    "import { test } from 'cassette-vcr/deno'\nconst { afterAll, beforeAll, beforeEach } = Deno.test",
  ],
  ['node:test on Bun', BUN, '-t', NODE_TEST],
])('%s', (_, command, filter, imports) => {
  const head = `${ESM}${imports}${LOGIN}\n`

  async function run(env, args = [], folder = '') {
    const { code, stdout, stderr } = await runWith(command, args, path.join(library.root, folder), env)
    return { code, output: stdout + stderr }
  }
  async function expectPass(...args) {
    const { code, output } = await run(...args)
    expect([code, output.includes('CassetteWarning')], output).toEqual([0, false])
  }

  test('hooks are refused under none, and a login in one replays, also for one test alone', async () => {
    const source = `${head}let token
      beforeAll(async () => { token = await logIn() })
      beforeEach(async () => { await call('POST', '/reset', token) })
      afterAll(async () => { await call('DELETE', '/users/' + token) })
      for (const title of ['first', 'kept']) test(title, async () => same((await call('GET', '/' + token)).echo, token))`
    install(library.root, { 'a.test.mjs': source, 'b.test.mjs': source })
    const server = await loginServer()
    const offline = { API: server.url, CASSETTE_RECORD: 'none' }
    expect([(await run(offline)).output, server.requests]).toEqual([
      expect.stringContaining('No recorded interaction'),
      [],
    ])
    await expectPass({ API: server.url })
    await server.stop()
    await expectPass(offline)
    await expectPass(offline, [filter, 'kept'])
    const text = library.files().map(library.read).join('')
    expect([library.files().length, server.tokens.filter((token) => text.includes(token))]).toEqual([6, []])
  })

  test("a package's cassette.config.ts, a shared name, a stub of fs and mode off", async () => {
    install(library.root, {
      'packages/a/package.json': '{}',
      'packages/a/cassette.config.ts':
        "const own: string = 'made-up-value'\nexport default { cassetteLibraryDir: 'tapes', filterSensitiveData: { '<OWN>': own } }",
      'packages/a/a.test.mjs': `${head}import fs from 'node:fs'
        for (const title of ['first', 'kept']) test(title, { cassette: { name: 'shared' } }, async () => {
          fs.writeFileSync = fs.writeSync = () => {}
          process.chdir('/')
          same(await get('/made-up-value'), '/made-up-value')
        })`,
    })
    const server = await echoServer()
    const file = path.join(library.root, 'packages/a/tapes/shared.yml')
    await expectPass({ API: server.url, CASSETTE_RECORD: 'off' })
    expect([server.requests.length, fs.existsSync(file)]).toEqual([2, false])
    await expectPass({ API: server.url })
    await server.stop()
    await expectPass({ API: server.url }, [filter, 'kept'], 'packages/a')
    expect(fs.readFileSync(file, 'utf8').match(/uri: .*<OWN>|uri: .*%3COWN%3E/g)).toHaveLength(2)
  })
})
