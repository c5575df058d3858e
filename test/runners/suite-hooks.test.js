import { describe, expect, test, vi } from 'vitest'
import { temporaryLibrary } from '../support/library.js'
import { packedPackage, RUNNERS, writeFiles } from '../support/projects.js'
import { CJS, echoServer, ESM, LOGIN, loginServer, PRUNE, runnerHelpers } from './helpers.js'
import { STYLES } from './styles.js'

vi.setConfig({ testTimeout: 120_000 })
const library = temporaryLibrary()
const install = packedPackage()

const { stems, runIn, expectPass, expectRecordThenReplay } = runnerHelpers(library)
const urlsOf = (server) => server.requests.splice(0).map(({ url }) => url)

describe.each(Object.entries(STYLES))('%s', (_, { args, files, file, head, filter }) => {
  const project = (tests) => install(library.root, { ...files, [file]: `${head}${LOGIN}\n${tests}` })

  test('a login in a hook replays offline, also for one test alone, and its token is in no file', async () => {
    project(`
      let admin
      beforeAll(async () => { admin = await logIn() })
      afterEach(async () => { await call('GET', '/tidy', admin) })
      describe('quiet', () => { beforeAll(() => {}); it('sends nothing', () => {}) })
      describe('users', () => {
        let token, item
        beforeAll(async () => { token = await logIn() })
        beforeAll(async () => { await call('POST', '/users', token) })
        beforeEach(async () => { item = (await call('POST', '/items', token)).number })
        afterAll(async () => { await call('DELETE', '/users/' + token) })
        it('first', async () => { same((await call('GET', '/items/' + item, token)).echo, token) })
        it('kept', async () => {
          await call('GET', '/items/' + item, token)
          const own = await logIn()
          for (const [user, each] of [admin, token, own].entries()) {
            same((await call('GET', '/me?access_token=' + each)).user, user)
            same((await call('GET', '/by/' + each)).echo, each)
          }
        })
      })`)
    const server = await loginServer()
    await expectRecordThenReplay(server, args)
    await expectPass([...args, ...filter], { API: server.url })
    expect(stems().filter((name) => !name.includes('/quiet/sends'))).toEqual(
      ['hooks', 'users/first', 'users/hooks', 'users/kept'].map((name) => `test/a_test/${name}`),
    )
    const text = library.files().map(library.read).join('')
    expect([server.tokens.length, server.tokens.filter((token) => text.includes(token))]).toEqual([3, []])
  })

  test("under none a hook's request is refused, unless the suite or its hooks are live", async () => {
    const hooked = (name) => `() => { beforeAll(() => get('/${name}').then(() => {})); it('t', () => {}) }`
    project(`
      suite('bare', false, ${hooked('bare')})
      suite('outside', { liveSuiteHooks: true }, ${hooked('outside')})
      describe('before', ${hooked('before')})
      describe('after', () => { afterAll(() => get('/after').then(() => {}, () => {})); it('t', () => {}) })`)
    const server = await echoServer()
    const { code, output } = await runIn(args, { API: server.url, CASSETTE_RECORD: 'none' })
    for (const name of ['before', 'after'])
      expect(output).toContain(`No recorded interaction answers GET ${server.url}/${name}`)
    expect([code > 0, urlsOf(server), stems()]).toEqual([true, ['/bare', '/outside'], []])
  })

  test('a hook may still insert a cassette of its own, and make stubs for the tests', async () => {
    project(`
      describe('own', () => {
        beforeAll(async () => { vcr.insertCassette('mine'); await get('/1') })
        beforeAll(async () => { await get('/2'); vcr.stubRequest('get', /stubbed/).toReturn({ body: 'stub' }) })
        afterAll(async () => { await get('/3'); same((await vcr.ejectCassette()).name, 'mine') })
        it('t', async () => same(await get('/stubbed'), 'stub'))
      })`)
    await expectRecordThenReplay(await echoServer(), args)
    expect([library.files(), library.answers('mine')]).toEqual([['mine.yml'], ['/1', '/2', '/3']])
  })

  test('prune keeps the hooks of suites that are filtered out, and takes those of one that is gone', async () => {
    const suites = (...names) =>
      names
        .map(
          (name) => `describe('${name}', () => {
          const made = []
          beforeAll(async () => { await get('/${name}') })
          afterAll(async () => { for (const each of made) await get('/delete/' + each) })
          for (const title of ['one', 'two']) it(title === 'one' ? '${name}' : title, () => { made.push(title) })
        })`,
        )
        .join('\n')
    project(suites('kept', 'filtered', 'gone'))
    const { url: API } = await echoServer()
    await expectPass(args, { API })
    writeFiles(library.root, { [file]: `${head}\n${suites('kept', 'filtered')}` })
    await expectPass([...PRUNE, '--write', '--', process.execPath, ...args, ...filter], { API })
    expect(stems()).toEqual(['test/a_test/filtered/hooks', 'test/a_test/kept/hooks'])
    expect(library.files().map((name) => library.answers(name).length)).toEqual([3, 3])
  })
})

test("Vitest: a hook's clean-up function, aroundAll, and a test that skips itself", async () => {
  install(library.root, {
    'a.test.mjs': `${ESM}import * as vitest from 'vitest'\nimport { describe, test } from 'cassette-vcr/vitest'
      vitest.beforeAll(() => () => get('/cleanup'))
      describe('around', () => {
        vitest.aroundAll?.(async (run) => { await get('/start'); await run(); await get('/end') })
        test('skips', async ({ skip }) => { await get('/skips'); skip() })
        describe('bare', { cassette: false }, () => test('has none', () => same(vcr.currentCassette(), undefined)))
      })`,
  })
  await expectRecordThenReplay(await echoServer(), RUNNERS.vitest)
  const around = process.env.RUNNERS_FROM ? [] : [['/start', '/end']]
  expect(library.files().map(library.answers)).toEqual([...around, ['/skips'], ['/cleanup']])
})

test('Jest: hooks with a callback, generators, and those of an earlier set-up file', async () => {
  install(library.root, {
    'package.json': '{ "jest": { "setupFilesAfterEnv": ["./early.js", "cassette-vcr/jest"] } }',
    'early.js': `${CJS}beforeAll(() => get('/early'))\nbeforeEach(() => get('/each'))`,
    'a.test.js': `${CJS}beforeAll((done) => { get('/done').then(() => done(), done) })
      afterAll(function* () { same(yield get('/generator'), '/generator') })
      test('t', () => {})`,
  })
  await expectRecordThenReplay(await echoServer(), RUNNERS.jest)
  expect(library.files().map(library.answers)).toEqual([['/early', '/done', '/each', '/generator']])
})

test.each([[[]], [['--parallel', '--jobs=2']]])(
  'Mocha: root hooks of a plugin and of each file, with %j',
  async (flags) => {
    const source = (name) => `${CJS}before((done) => { get('/${name}').then(() => done(), done) })\nit('t', () => {})`
    install(library.root, {
      'plugin.js': `${CJS}exports.mochaHooks = { beforeAll: () => get('/plugin') }`,
      'test/a.js': source('a'),
      'test/b.js': source('b'),
    })
    const server = await echoServer()
    const args = [RUNNERS.mocha[0], '--require', './plugin.js', ...RUNNERS.mocha.slice(1), ...flags]
    await expectPass([...args, 'test/a.js'], { API: server.url })
    await expectRecordThenReplay(server, args)
    await expectPass([...args, 'test/b.js'], { API: server.url })
    const otherWay = flags.length > 0 ? args.slice(0, -2) : [...args, '--parallel', '--jobs=2']
    await expectPass(otherWay, { API: server.url, CASSETTE_RECORD: 'none' })
  },
)

test("node:test: a test's own after hook is covered, and a suite with only plain tests is left alone", async () => {
  install(library.root, {
    'a.test.mjs': `${ESM}import * as plain from 'node:test'\nimport { before, test } from 'cassette-vcr/node-test'
      before((_, done) => { get('/callback').then(() => done(), done) })
      test('ours', (t) => t.after(() => get('/after')))
      plain.describe('plain', () => {
        plain.before(() => same(vcr.currentCassette(), undefined))
        plain.beforeEach(() => same(vcr.currentCassette(), undefined))
        plain.test('t', () => {})
      })`,
  })
  await expectRecordThenReplay(await echoServer(), RUNNERS.node)
  expect(library.files().map(library.answers)).toEqual([['/callback', '/after']])
})

test("node:test: hooks that run for the subtests of concurrent tests have the parent's cassette", async () => {
  install(library.root, {
    'a.test.mjs': `${ESM}import { afterEach, describe, test } from 'cassette-vcr/node-test'
      describe('at once', { concurrency: true }, () => {
        afterEach(() => get('/each'))
        for (const name of ['a', 'b']) test(name, (t) => t.test('sub', () => get('/' + name)))
      })`,
  })
  await expectRecordThenReplay(await echoServer(), RUNNERS.node)
  expect(library.files().map(library.answers)).toEqual([
    ['/a', '/each'],
    ['/b', '/each'],
    ['/each', '/each'],
  ])
})
