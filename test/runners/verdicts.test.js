// A cassette is saved with the runner's final verdict, which can come after the test's own code has returned.
import fs from 'node:fs'
import path from 'node:path'
import { describe, expect, test, vi } from 'vitest'
import { temporaryLibrary } from '../support/library.js'
import { packedPackage, RUNNERS } from '../support/projects.js'
import { echoServer, ESM, runnerHelpers } from './helpers.js'
import { CUCUMBER, STYLES } from './styles.js'

vi.setConfig({ testTimeout: 120_000 })
const library = temporaryLibrary()
const install = packedPackage()
const { runIn } = runnerHelpers(library)

const CAREFUL = {
  'cassette.config.json': '{ "defaultCassetteOptions": { "recordOnError": false } }',
}
const hasCurrentRunners = !process.env.RUNNERS_FROM

/** Each test requests its own title. The titles of those that pass in the end start with `passes`. */
const VITEST = `
  import * as vitest from 'vitest'
  it('assertions', async () => { vitest.expect.assertions(1); await get('/assertions') })
  it('soft', async () => { await get('/soft'); vitest.expect.soft(1).toBe(2) })
  it('finished', async ({ onTestFinished }) => { onTestFinished(() => assert.fail()); await get('/finished') })
  it.fails('unexpected', () => get('/unexpected'))
  it.fails('passes_by_failing', () => get('/passes_by_failing').then(assert.fail))
  describe('around', () => {
    vitest.aroundEach?.(async (run) => { await run(); assert.fail() })
    it('around', async () => { await get('/around'); assert(vitest.aroundEach) })
  })`
const LATE_FAILURES = {
  'Vitest, by import': VITEST,
  'Vitest, by set-up file': VITEST,
  Jest: `
    it('snapshot', async () => expect(await get('/snapshot')).toMatchInlineSnapshot('"other"'))
    it('assertions', async () => { expect.assertions(1); await get('/assertions') })
    it('has', async () => { expect.hasAssertions(); await get('/has') })
    it.failing('unexpected', () => get('/unexpected'))
    it('left_in', async () => { expect.assertions(1); vcr.insertCassette('left in'); await get('/left_in') })
    afterEach(() => assert(expect.getState().currentTestName !== 'top'))
    it('top', () => get('/top'))`,
  'node:test': `
    it('plan', async (t) => { t.plan(1); await get('/plan') })
    it('after', async (t) => { t.after(() => assert.fail()); await get('/after') })
    it('subtest', async (t) => { await get('/subtest'); await t.test('child', (child) => child.plan(1)) })
    it('timeout', { timeout: 500 }, () => get('/timeout').then(() => new Promise((resolve) => setTimeout(resolve, 600))))`,
  Mocha: `
    it('twice', (done) => { get('/twice').then(() => { done(); done() }) })
    describe('marked', () => {
      afterEach(function () { this.test.error(new Error('marked')) })
      it('marked', () => get('/marked'))
    })
    afterEach(function () { assert(this.currentTest.title !== 'top') })
    describe('last', () => it('top', () => get('/top')))`,
}

/** Runs the project, and expects only the tests that pass to be saved. Returns the journal's last word on each test. */
async function expectOnlyPassingSaved(args, passing) {
  const server = await echoServer()
  const journal = path.join(library.root, 'journal')
  const { code, output } = await runIn(args, { API: server.url, CASSETTE_JOURNAL: journal })
  expect(code, output).toBeGreaterThan(0)
  expect(
    library
      .files()
      .flatMap(library.answers)
      .toSorted((a, b) => a.localeCompare(b)),
    output,
  ).toEqual(passing)
  const lines = fs.readFileSync(journal, 'utf8').trim().split('\n').map(JSON.parse)
  const recording = lines.filter(({ event, counts }) => event === 'closed' && counts.record > 0)
  expect(recording).toHaveLength(server.requests.length)
  expect(recording.length).toBeGreaterThan(passing.length)
  for (const { path: file, verdict, saved } of recording)
    expect([file, verdict, saved]).toEqual(/passes[^/]*$/.test(file) ? [file, 'passed', true] : [file, 'failed', false])
}

describe.each(Object.entries(STYLES))('%s', (name, { args, files, file, head }) => {
  test('saves nothing under recordOnError: false, however a test fails', async () => {
    const tests = `
      it('passes', () => get('/passes'))
      describe('hook', () => { afterEach(() => assert.fail()); it('hook', () => get('/hook')) })
      ${LATE_FAILURES[name]}`
    install(library.root, { ...files, ...CAREFUL, [file]: `${head}\n${tests}` })
    await expectOnlyPassingSaved(args, ['/passes', ...(name.startsWith('Vitest') ? ['/passes_by_failing'] : [])])
  })

  test('fails the test whose cassette cannot be saved, and redacts what was a secret while the test ran', async () => {
    const tests = `
      suite('full', { persistWith: { read() {}, write() { throw new Error('The store is full') } } }, () => it('unsaved', () => get('/')))
      describe('tidy', () => {
        let secret
        afterEach(() => { secret = undefined })
        suite('hooked', { hooks: { beforeRecord: ({ response }) => { response.body += '!' } } }, () =>
          it('saved', async () => {
            vcr.configure({ filterSensitiveData: { '<WORD>': () => secret } })
            secret = 'swordfish'
            await get('/swordfish')
          }))
      })`
    install(library.root, { ...files, [file]: `${head}\n${tests}` })
    const { code, output } = await runIn(args, { API: (await echoServer()).url })
    expect(output).toMatch(/The store is full/)
    expect(output).toMatch(/1 failed|1 failing|fail 1/)
    expect([code, library.files().flatMap(library.answers)]).toEqual([1, ['/<WORD>!']])
  })
})

test('Vitest saves nothing if a later repeat of a test fails', async () => {
  const { args, file, head } = STYLES['Vitest, by import']
  const tests = `let calls = 0
    for (const title of ['fails', 'passes']) it(title, { repeats: 1 }, async () => { await get('/' + title); assert(++calls !== 2) })`
  install(library.root, { ...CAREFUL, [file]: `${head}\n${tests}` })
  await runIn(args, { API: (await echoServer()).url })
  expect(library.files().flatMap(library.answers)).toEqual(['/passes'])
})

test('node:test redacts a secret that is known only after its request, and is reset by a hook', async () => {
  const { args, file, head } = STYLES['node:test']
  install(library.root, {
    [file]: `${head}
      afterEach(() => vcr.resetConfiguration())
      it('t', async () => { await get('/swordfish'); vcr.configure({ filterSensitiveData: { '<WORD>': 'swordfish' } }) })`,
  })
  await runIn(args, { API: (await echoServer()).url })
  expect(library.files().flatMap(library.answers)).toEqual(['/<WORD>'])
})

test('Cucumber saves nothing if an After hook of earlier support code fails', async () => {
  const scenarios = ['passes', 'hook'].map((title) => [title, `() => get('/${title}')`])
  install(library.root, {
    ...CAREFUL,
    ...CUCUMBER.write('b', '', scenarios),
    'test/a.mjs': `import { After } from '@cucumber/cucumber'\nAfter('@hook', () => { throw new Error('late') })`,
  })
  await expectOnlyPassingSaved(CUCUMBER.args, ['/passes'])
})

test.runIf(hasCurrentRunners)('Playwright saves nothing if a fixture that outlives the cassette fails', async () => {
  install(library.root, {
    ...CAREFUL,
    'a.spec.mjs': `${ESM}
      import { mergeTests, test as base } from '@playwright/test'
      import { expect, test as ours } from 'cassette-vcr/playwright'
      const check = async ({}, use, { title }) => { await use(); assert(title !== 'fixture') }
      const test = mergeTests(base.extend({ check: [check, { auto: true }] }), ours)
      test('passes', () => get('/passes'))
      test.fail('passes_by_failing', () => get('/passes_by_failing').then(assert.fail))
      test.fail('unexpected', () => get('/unexpected'))
      test('fixture', () => get('/fixture'))`,
  })
  await expectOnlyPassingSaved(RUNNERS.playwright, ['/passes', '/passes_by_failing'])
})

describe.runIf(hasCurrentRunners)("with a runner's private part out of reach, nothing gets out", () => {
  test.each([
    ['Jest', 'jest.cjs', /block\.hooks/, 'the hooks of a suite'],
    ['Jest', 'jest.cjs', /test\.concurrent/, 'the tests of a suite'],
    ['Jest', 'jest.cjs', /owner\.extractExpectedAssertionsErrors/, 'the end of a test'],
    ['Vitest, by import', 'shared-vitest.mjs', /beforeAll(?=: )/, 'the hooks of a suite'],
    ['Mocha', 'mocha.cjs', /prototype\.run/, 'the class of hooks'],
    ['node:test', 'node-test.cjs', /createSubtest/, 'hooks that are imported from node:test get no cassette'],
  ])('%s: %s: %s', async (runner, bundle, name, message) => {
    const { args, files, file, head } = STYLES[runner]
    const tests = `describe('s', () => { beforeAll(() => get('/hook')); (it.concurrent ?? it)('t', () => get('/test')) })`
    install(library.root, { ...files, [file]: `${head}\n${tests}` })
    const copy = path.join(library.root, 'node_modules/cassette-vcr/dist', bundle)
    fs.writeFileSync(copy, fs.readFileSync(copy, 'utf8').replace(new RegExp(name, 'g'), '$&Renamed'))
    const server = await echoServer()
    const { code, output } = await runIn(args, { API: server.url, CASSETTE_RECORD: 'none' })
    expect(output).toContain(message)
    expect([code > 0, server.requests]).toEqual([true, []])
  })
})
