import { expect, test, vi } from 'vitest'
import { temporaryLibrary } from '../support/library.js'
import { packedPackage, RUNNERS } from '../support/projects.js'
import { echoServer, ESM, PRUNE, runnerHelpers } from './helpers.js'

vi.setConfig({ testTimeout: 120_000 })
const library = temporaryLibrary()
const install = packedPackage()

const { stems, runIn, expectPass, expectRecordThenReplay } = runnerHelpers(library)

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
