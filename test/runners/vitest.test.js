import fs from 'node:fs'
import { describe, expect, test, vi } from 'vitest'
import { temporaryLibrary } from '../support/library.js'
import { start } from '../support/processes.js'
import { packedPackage, RUNNERS, writeFiles } from '../support/projects.js'
import { startServer } from '../support/servers.js'
import { echoServer, ESM, runnerHelpers } from './helpers.js'

vi.setConfig({ testTimeout: 120_000 })
const library = temporaryLibrary()
const install = packedPackage()

const { stems, expectRecordThenReplay } = runnerHelpers(library)

describe('Vitest', () => {
  const TESTS = `${ESM}
    import { test } from 'cassette-vcr/vitest'
    import { expect, test as plain } from 'vitest'
    test.concurrent.for([1, 2, 3, 4])('concurrent %i', async (id, { cassette }) => {
      same([await get('/' + id), vcr.currentCassette() === cassette], ['/' + id, true])
      expect(vcr.aRequest('get', /./)).toHaveBeenMade({ times: 1 })
    })
    test.each([1, 2])('same title', { cassette: { metadata: { each: true } } }, async (id) => {
      same([await get('/' + id), vcr.currentCassette().metadata], ['/' + id, { each: true }])
    })
    let attempts = 0
    test('retried', { retry: 1 }, async ({ cassette }) => {
      const isFlaky = cassette.isRecording && attempts++ === 0
      same(await get(isFlaky ? '/flaky' : '/steady'), '/steady')
    })
    test.extend({ own: 7 })('extended', async ({ own, cassette }) => same([await get('/' + own), typeof cassette.name], ['/7', 'string']))
    test('takes its context whole', (context) => same(context.cassette === vcr.currentCassette(), true))
    plain('not ours', () => same(vcr.currentCassette(), undefined))`

  // With Vitest 3.0, any fetch in a vm thread crashes Node.
  const vmPool = process.env.RUNNERS_FROM ? [] : [['--pool=vmThreads']]

  test.each([['--pool=forks'], ['--pool=threads'], ...vmPool, ['--no-isolate', '--no-file-parallelism']])(
    'concurrent, each and retries with %s',
    async (...flags) => {
      install(library.root, { 'a.test.mjs': TESTS, 'b.test.mjs': TESTS })
      await expectRecordThenReplay(await echoServer(), [...RUNNERS.vitest, ...flags])
      expect(stems().filter((name) => name.startsWith('b_test/'))).toHaveLength(8)
      expect(library.answers(library.files().find((name) => name.includes('retried')))).toEqual(['/steady'])
    },
  )

  test('watch mode replays, and records again once the file is deleted', async () => {
    const source = (round) =>
      `${ESM}import { test } from 'cassette-vcr/vitest'\ntest('one', async () => console.log('round ${round}:', await get('/')))`
    install(library.root, { 'a.test.mjs': source(1) })
    const server = await startServer()
    const { output } = start(process.execPath, [RUNNERS.vitest[0], '--watch'], {
      cwd: library.root,
      env: { API: server.url, NO_COLOR: '1' },
    })
    const expectRound = (round, answer) =>
      expect
        .poll(() => output.stdout, { timeout: 30_000 })
        .toMatch(new RegExp(`round ${round}: ${answer} GET[^]*Waiting for file changes`))
    await expectRound(1, 1)
    writeFiles(library.root, { 'a.test.mjs': source(2) })
    await expectRound(2, 1)
    fs.rmSync(library.file(library.files()[0]))
    writeFiles(library.root, { 'a.test.mjs': source(3) })
    await expectRound(3, 2)
  })
})

test('Vitest reports the same locations as it does for its own test and describe', async () => {
  const source = (from) => `import { describe, test } from '${from}'
    test('plain', () => {})
    test.each([1])('row %i', () => {})
    test.extend({ a: 1 }).for([1])('extended %i', () => {})
    describe.each([1])('suite %i', () => test.extend({ a: 1 }).each([1])('inner %i', () => {}))`
  install(library.root, { 'ours.test.mjs': source('cassette-vcr/vitest'), 'plain.test.mjs': source('vitest') })
  await runnerHelpers(library).expectPass([
    ...RUNNERS.vitest,
    '--includeTaskLocation',
    '--reporter=json',
    '--outputFile=out.json',
  ])
  const { testResults } = JSON.parse(fs.readFileSync(`${library.root}/out.json`, 'utf8'))
  const [first, second] = testResults.map(({ assertionResults }) => assertionResults.map(({ location }) => location))
  expect(first).toEqual(second)
  expect(first[0].line).toBe(2)
})
