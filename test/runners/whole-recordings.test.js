// A recording is whole, or the old one stays: after Ctrl-C, and after an attempt that the runner retries.
import { describe, expect, test, vi } from 'vitest'
import { cassetteOf, temporaryLibrary } from '../support/library.js'
import { runScript, start } from '../support/processes.js'
import { packedPackage, writeFiles } from '../support/projects.js'
import { startServer } from '../support/servers.js'
import { ESM, runnerHelpers } from './helpers.js'
import { PLAYWRIGHT, STYLES } from './styles.js'

vi.setConfig({ testTimeout: 120_000 })
const library = temporaryLibrary()
const install = packedPackage()
const { expectPass } = runnerHelpers(library)

const withPlaywright = (styles) =>
  Object.entries({ ...styles, ...(!process.env.RUNNERS_FROM && { Playwright: PLAYWRIGHT }) })

const EXIT_ON_SIGINT = "process.on('SIGINT', () => process.exit())"
const oldCassette = (url) => cassetteOf(...[1, 2, 3, 4, 5].map((id) => ({ uri: `${url}/${id}`, body: 'old' })))

describe('Ctrl-C after 2 of 5 requests leaves the cassette as it was', () => {
  const FIVE = "for (const id of [1, 2, 3, 4, 5]) await get('/' + id)"

  async function expectUntouched(args, files) {
    const server = await startServer(({ url }, response) =>
      url === '/3' ? process.kill(-Number(child.pid), 'SIGINT') : response.end('new'),
    )
    install(library.root, files)
    const before = oldCassette(server.url)
    library.write('five', before)
    const env = { API: server.url, CASSETTE_RECORD: 'all' }
    const { child, done } = start(process.execPath, args, { cwd: library.root, env, detached: true })
    await done
    expect([server.requests.length, library.files(), library.read('five')]).toEqual([3, ['five.yml'], before])
  }

  test.each(withPlaywright({ Mocha: STYLES.Mocha, 'node:test': STYLES['node:test'] }))(
    'in %s',
    async (name, { args, file, head }) => {
      const prelude = name === 'Playwright' ? '' : EXIT_ON_SIGINT
      const tests = `${prelude}\nsuite('s', { name: 'five' }, () => it('t', async () => { ${FIVE} }))`
      await expectUntouched(args, { [file]: `${head}\n${tests}` })
    },
  )

  test.each([
    ['useCassette', `${EXIT_ON_SIGINT}\nawait vcr.useCassette('five', async () => { ${FIVE} })`],
    ['a first recording', `${EXIT_ON_SIGINT}\nawait vcr.useCassette('first', async () => { ${FIVE} })`],
    [
      'insertCassette, with a listener that cleans up first',
      `vcr.insertCassette('five')\nprocess.once('SIGINT', () => setTimeout(() => process.exit(), 5))\n${FIVE}`,
    ],
  ])('with %s', async (_, source) => {
    await expectUntouched(['a.mjs'], { 'a.mjs': ESM + source })
  })
})

test.each([
  ['simply ends', '', ['1 GET /1']],
  ['ends with a listener for signals', EXIT_ON_SIGINT, ['1 GET /1']],
  ['calls process.exit', 'process.exit()', ['1 GET /1']],
  ['crashes', "throw new Error('crash')", Array(5).fill('old')],
])('under all, a script that %s without ejecting', async (_, ending, answers) => {
  const { url } = await startServer()
  library.write('five', oldCassette(url))
  await runScript(
    library.root,
    `vcr.insertCassette('five', { record: 'all' })\nawait (await fetch('${url}/1')).text()\n${ending}`,
  )
  expect(library.answers('five')).toEqual(answers)
})

const RETRYING = {
  Vitest: { ...STYLES['Vitest, by import'], flags: ['--retry=2'] },
  Jest: { ...STYLES.Jest, prelude: 'jest.retryTimes(2)' },
  Mocha: { ...STYLES.Mocha, flags: ['--retries', '2'] },
}

test.each(withPlaywright(RETRYING))(
  'in %s, a retry starts afresh, and only the passing attempt is kept',
  async (_, { args, files, file, head, prelude = '', flags = files ? [] : ['--retries=2'] }) => {
    const failuresLeft = { '/added': 2, '/expired': 1 }
    const server = await startServer(({ url }, response) => response.end(failuresLeft[url]-- > 0 ? '500' : 'fine'))
    const old = cassetteOf({ uri: `${server.url}/old`, body: 'old', recordedAt: new Date(0) })
    const tests = `${prelude}
      suite('a', { record: 'new_episodes' }, () => it('adds', async () => {
        same(await get('/old'), 'old')
        if (!process.env.FIRST) same(await get('/added'), 'fine')
      }))
      suite('b', { reRecordInterval: '1d' }, () => it('expires', async () => {
        same(await get(process.env.FIRST ? '/old' : '/expired'), process.env.FIRST ? 'old' : 'fine')
      }))`
    install(library.root, { ...files, [file]: `${head}\n${tests}` })
    const first = await startServer((_, response) => response.end('old'))
    await expectPass(args, { API: first.url, FIRST: '1' })
    writeFiles(library.dir, Object.fromEntries(library.files().map((name) => [name, old])))

    await expectPass([...args, ...flags], { API: server.url })
    expect(library.files().map(library.answers)).toEqual([['old', 'fine'], ['fine']])
    const sent = server.requests.map(({ url }) => url).toSorted((a, b) => a.localeCompare(b))
    expect(sent).toEqual(['/added', '/added', '/added', '/expired', '/expired'])
  },
)
