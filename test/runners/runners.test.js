import fs from 'node:fs'
import path from 'node:path'
import { describe, expect, test, vi } from 'vitest'
import { startWeatherServer } from '../../examples/forecast/server.js'
import { temporaryLibrary } from '../support/library.js'
import { node, PROJECT, start } from '../support/processes.js'
import { packedPackage, RUNNERS, writeFiles } from '../support/projects.js'
import { sleep, startServer } from '../support/servers.js'

vi.setConfig({ testTimeout: 120_000 })
const library = temporaryLibrary()
const install = packedPackage()

const PRUNE = ['node_modules/cassette-vcr/bin/cassette.js', 'prune', '--unused']
const stems = () => library.files().map((file) => file.replace(/-[\da-f]{8}\.yml$/, ''))
const echoServer = () => startServer(({ url }, response) => sleep(20).then(() => response.end(url)))

async function runIn(args, env) {
  const { code, stdout, stderr } = await node(args, {
    cwd: library.root,
    env: { NO_COLOR: '1', FORCE_COLOR: undefined, ...env },
  })
  return { code, output: stdout + stderr }
}

async function expectPass(args, env) {
  const { code, output } = await runIn(args, env)
  expect(code, output).toBe(0)
}

async function expectRecordThenReplay(server, args, env = {}) {
  await expectPass(args, { API: server.url, ...env })
  await server.stop()
  await expectPass(args, { API: server.url, CASSETTE_RECORD: 'none', ...env })
}

const HELPERS = `
  const get = async (path) => (await fetch(process.env.API + path)).text()
  const same = (a, b) => assert.equal(JSON.stringify(a), JSON.stringify(b))`
const ESM = `import assert from 'node:assert'\nimport * as vcr from 'cassette-vcr'${HELPERS}\n`
const CJS = `const assert = require('node:assert')\nconst vcr = require('cassette-vcr')${HELPERS}\n`

/** How each runner's users write the same tests. `suite` declares one with cassette options. */
const STYLES = {
  'Vitest, by import': {
    args: RUNNERS.vitest,
    file: 'test/a.test.mjs',
    head: `${ESM}import { describe, test as it } from 'cassette-vcr/vitest'\nimport { beforeEach } from 'vitest'
      const suite = (title, cassette, body) => describe(title, { cassette }, body)`,
    filter: ['-t', 'kept'],
  },
  'Vitest, by set-up file': {
    args: [...RUNNERS.vitest, '--pool=threads'],
    files: { 'vitest.config.mjs': "export default { test: { setupFiles: ['cassette-vcr/vitest/setup'] } }" },
    file: 'test/a.test.mjs',
    head: `${ESM}import { describe } from 'cassette-vcr/vitest'\nimport { beforeEach, it } from 'vitest'
      const suite = (title, cassette, body) => describe(title, { cassette }, body)`,
    filter: ['-t', 'kept'],
  },
  Jest: {
    args: RUNNERS.jest,
    files: { 'package.json': '{ "jest": { "setupFilesAfterEnv": ["cassette-vcr/jest"] } }' },
    file: 'test/a.test.js',
    head: `${CJS}const suite = (title, options, body) => describe(title, () => { require('cassette-vcr/jest').cassetteOptions(options); body() })`,
    filter: ['-t', 'kept'],
  },
  'node:test': {
    args: RUNNERS.node,
    file: 'test/a.test.mjs',
    head: `${ESM}import { describe, it } from 'cassette-vcr/node-test'\nimport { beforeEach } from 'node:test'
      const suite = (title, cassette, body) => describe(title, { cassette }, body)`,
    filter: ['--test-name-pattern=kept'],
  },
  Mocha: {
    args: RUNNERS.mocha,
    file: 'test/a.test.js',
    head: `${CJS}const suite = (title, options, body) => describe(title, function () { this.cassetteOptions = options; body() })`,
    filter: ['--grep', 'kept'],
  },
}

describe.each(Object.entries(STYLES))('%s', (_, { args, files, file, head, filter }) => {
  const project = (tests) => install(library.root, { ...files, [file]: `${head}\n${tests}` })

  test('gives each test a cassette, with options, stubs and a history of its own', async () => {
    project(`
      describe('Users API', () => {
        for (const [index, title] of ['gets one', 'Gets one', 'gets one!', 'gets one'].entries()) it(title, async () => same(await get('/' + index), '/' + index))
      })
      suite('loose', { matchRequestsOn: ['path'] }, () => it('varies', async () => same((await get('/v?' + Math.random())).slice(0, 2), '/v')))
      suite('bare', false, () => it('has none', () => same(vcr.currentCassette(), undefined)))
      describe('stubs', () => {
        describe('first', () => {
          beforeEach(() => { vcr.stubRequest('get', /hook/).toReturn({ body: 'stub' }) })
          it('makes some', async () => {
            vcr.stubRequest('get', /own/).toReturn({ body: 'stub' })
            same([await get('/own'), await get('/hook')], ['stub', 'stub'])
            vcr.insertCassette('left in')
          })
        })
        describe('then', () => it('sees none', async () => {
          same([vcr.requestHistory(), await get('/own'), await get('/hook')], [[], '/own', '/hook'])
        }))
      })`)
    await expectRecordThenReplay(await echoServer(), args)
    expect(stems()).toEqual(
      ['loose/varies', 'stubs/then/sees_none', ...Array(4).fill('users_api/gets_one')].map(
        (name) => `test/a_test/${name}`,
      ),
    )
  })

  test('fails a test for a swallowed miss, shows misses in full, and minds recordOnError', async () => {
    project(`
      suite('closed', { record: 'none' }, () => {
        it('swallows', () => get('/swallowed').catch(() => {}))
        it('buries', () => get('/buried').catch(() => assert.fail('Connection error')))
      })
      suite('careful', { recordOnError: false }, () => it('fails', () => get('/failed').then(() => assert.fail('no'))))
      describe('last', () => it('still runs', () => get('/last').then(() => {})))`)
    const server = await echoServer()
    const { code, output } = await runIn(args, { API: server.url })
    for (const name of ['swallowed', 'buried'])
      expect(output).toMatch(new RegExp(`No recorded interaction answers GET ${server.url}/${name}[^]*What to do`))
    expect(output).toMatch(/3 failed|3 failing|fail 3/)
    expect([code > 0, stems()]).toEqual([true, ['test/a_test/last/still_runs']])
  })

  test('tells prune which tests were skipped or filtered out', async () => {
    const tests = (...titles) =>
      `${head}\n${titles.map((title) => `it('${title}', async () => { await get('/${title}') })`).join('\n')}`
    install(library.root, {
      ...files,
      [file]: tests('kept', 'filtered', 'skipped', 'deleted'),
      [file.replace('/a.', '/b.')]: tests('other_file'),
    })
    const server = await echoServer()
    await expectPass(args, { API: server.url })
    writeFiles(library.root, {
      [file]: tests('kept', 'filtered', 'skipped').replace("it('skipped'", "it.skip('skipped'"),
    })
    await expectPass([...PRUNE, '--write', '--', process.execPath, ...args, ...filter, file], { API: server.url })
    expect(stems()).toEqual(
      ['a_test/filtered', 'a_test/kept', 'a_test/skipped', 'b_test/other_file'].map((name) => `test/${name}`),
    )
  })
})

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

  test.each([['--pool=forks'], ['--pool=threads'], ['--no-isolate', '--no-file-parallelism']])(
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

describe('Jest', () => {
  test('plain require works with fake timers, and what one file leaves in never answers the next', async () => {
    const leaving = `${CJS}
      jest.useFakeTimers()
      test('is clean, works, and leaves a mess', async () => {
        const viaHttp = () => new Promise((resolve) => require('node:http').get(process.env.API + '/live', (response) => resolve(response.toArray())))
        same([await get('/live'), String(await viaHttp())], ['/live', '/live'])
        await vcr.useCassette('timers', async () => same(await get('/taped'), '/taped'))
        vcr.stubRequest('any', /live/).toReturn({ body: 'left over' })
        vcr.insertCassette('left in', { record: 'none' })
        same(await get('/live'), 'left over')
      })`
    install(library.root, { 'a.test.js': leaving, 'b.test.js': leaving, 'c.test.js': leaving })
    const server = await echoServer()
    await expectPass([...RUNNERS.jest, '--runInBand'], { API: server.url })
    expect(server.requests.filter(({ url }) => url === '/taped')).toHaveLength(1)
  })

  test('prune spares a file that differs only in extension, and what test.failing did not reach', async () => {
    const head = `${CJS}require('cassette-vcr/jest')\n`
    install(library.root, {
      'a.test.js': `${head}test('same', () => get('/js'))\ntest.failing('known', async () => { await get('/1'); assert(!process.env.EARLY); await get('/2'); assert.fail() })`,
      'a.test.jsx': `${head}test('same', () => get('/jsx'))`,
    })
    const { url: API } = await echoServer()
    await expectPass(RUNNERS.jest, { API })
    expect(library.files()).toHaveLength(3)
    await expectPass([...PRUNE, '--check', '--', process.execPath, ...RUNNERS.jest, 'a.test.js$'], { API, EARLY: '1' })
  })

  test('concurrent tests, callbacks and retries', async () => {
    install(library.root, {
      'a.test.js': `${CJS}require('cassette-vcr/jest')
        jest.retryTimes(1)
        test.concurrent.each([1, 2, 3])('concurrent %i', async (id) => same([await get('/' + id), vcr.requestHistory().length], ['/' + id, 1]))
        test('callback', (done) => { get('/done').then(() => done(), done) })
        let attempts = 0
        test('retried', async () => same(await get(vcr.currentCassette().isRecording && attempts++ === 0 ? '/flaky' : '/steady'), '/steady'))`,
    })
    await expectRecordThenReplay(await echoServer(), RUNNERS.jest)
    expect(library.files()).toHaveLength(5)
  })
})

test('node:test: concurrency, callbacks and subtests', async () => {
  install(library.root, {
    'a.test.mjs': `${ESM}import { describe, test } from 'cassette-vcr/node-test'
      describe('at once', { concurrency: true }, () => {
        for (const id of [1, 2, 3]) test('test ' + id, async (t) => same([await get('/' + id), t.cassette.interactions.length], ['/' + id, 1]))
      })
      test('callback', (t, done) => { get('/done').then(() => done(), done) })
      test('parent', (t) => t.test('child', () => get('/child')))`,
  })
  await expectRecordThenReplay(await echoServer(), RUNNERS.node)
  expect(stems()).toEqual(
    ['at_once/test_1', 'at_once/test_2', 'at_once/test_3', 'callback', 'parent'].map((name) => `a_test/${name}`),
  )
})

test('node:test: a skipped twin renames nothing, and subtests that are skipped or fail count for their parent', async () => {
  install(library.root, {
    'a.test.mjs': `${ESM}import { test } from 'cassette-vcr/node-test'
      const skip = Boolean(process.env.SKIP)
      test('twin', { skip }, () => get('/1'))
      test('twin', () => get('/2'))
      test('parent', async (t) => { await t.test('a', () => get('/a')); await t.test('b', { skip }, () => get('/b')) })
      if (process.env.FAIL) test('careful', { cassette: { recordOnError: false } }, (t) => t.test('fails', () => get('/c').then(assert.fail)))`,
  })
  const { url: API } = await echoServer()
  await runIn(RUNNERS.node, { API, FAIL: '1' })
  expect(stems()).toEqual(['a_test/parent', 'a_test/twin', 'a_test/twin'])
  await expectPass([...PRUNE, '--check', '--', process.execPath, ...RUNNERS.node], { API, SKIP: '1' })
})

describe('Cucumber', () => {
  const project = (scenarios) =>
    install(library.root, {
      'features/shop.feature': `Feature: Shop\n${scenarios}`,
      'features/steps.mjs': `${ESM}import { cassetteTags } from 'cassette-vcr/cucumber'\nimport { Given } from '@cucumber/cucumber'
        cassetteTags({ '@offline': { record: 'none' }, '@careful': { recordOnError: false } })
        Given('I get {word}', async function (path) { same([await get(path), this.cassette === vcr.currentCassette()], [path, true]) })
        Given('I swallow {word}', (path) => get(path).catch(() => {}))
        Given('I stub', () => { vcr.stubRequest('get', /./) })
        Given('there is no cassette', () => same([vcr.currentCassette(), vcr.requestHistory()], [undefined, []]))`,
    })

  test('gives tagged scenarios, and each row of an outline, a cassette', async () => {
    project(`
      Scenario: Plain
        Given there is no cassette
        And I stub
      @cassette
      Scenario Outline: Browse
        Given I get <path>
        Examples:
          | path   |
          | /tea   |
          | /cakes |`)
    await expectRecordThenReplay(await echoServer(), RUNNERS.cucumber)
    expect(stems()).toEqual(['features/shop/browse/cakes', 'features/shop/browse/tea'])
  })

  test('fails a scenario for a swallowed miss, and minds recordOnError', async () => {
    project(`
      @offline
      Scenario: Swallows
        Given I swallow /swallowed
      @offline
      Scenario: Misses
        Given I get /missed
      @careful
      Scenario: Fails
        Given I get /fine
        And there is no cassette`)
    const { output } = await runIn(RUNNERS.cucumber, { API: (await echoServer()).url })
    expect(output).toMatch(/answers GET \S+\/swallowed[^]*answers GET \S+\/missed[^]*3 scenarios \(3 failed\)/)
    expect(library.files()).toEqual([])
  })
})

test.each(['vitest', 'jest'])('the %s example replays its cassettes, and records them anew', async (runner) => {
  install(library.root, {})
  fs.cpSync(path.join(PROJECT, 'examples', runner), library.root, {
    recursive: true,
    filter: (file) => !file.endsWith('node_modules'),
  })
  const committed = library.files()
  await expectPass(RUNNERS[runner], { CASSETTE_RECORD: 'none' })

  fs.rmSync(library.dir, { recursive: true })
  const server = await startWeatherServer()
  await expectRecordThenReplay(server, RUNNERS[runner], { FORECAST_URL: server.url })
  expect(library.files()).toEqual(committed)
})
