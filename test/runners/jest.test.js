import { describe, expect, test, vi } from 'vitest'
import { temporaryLibrary } from '../support/library.js'
import { linkPackages } from '../support/processes.js'
import { packedPackage, RUNNERS } from '../support/projects.js'
import { CJS, echoServer, PRUNE, runnerHelpers } from './helpers.js'

vi.setConfig({ testTimeout: 120_000 })
const library = temporaryLibrary()
const install = packedPackage()

const { expectPass, expectRecordThenReplay } = runnerHelpers(library)

describe('Jest', () => {
  test('plain require works with fake timers, and what one file leaves in never answers the next', async () => {
    const leaving = `${CJS}
      // Jest 28 fails to fake the performance of Node 20.
      jest.useFakeTimers({ doNotFake: process.env.RUNNERS_FROM ? ['performance'] : [] })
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

  test('recording and a miss work after the modules are reset and all mocked', async () => {
    install(library.root, {
      'a.test.js': `${CJS}
        test('late', async () => {
          jest.resetModules().enableAutomock()
          await vcr.useCassette('late', async () => same(await get('/taped'), '/taped'))
          await expect(vcr.useCassette('late', () => get('/other'))).rejects.toThrow(/No recorded interaction/)
        })`,
    })
    await expectPass(RUNNERS.jest, { API: (await echoServer()).url })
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

  test('after the modules are reset, the package is the same copy', async () => {
    install(library.root, {
      'a.test.js': `${CJS}require('cassette-vcr/jest')
        test('stubs', async () => {
          jest.resetModules()
          const again = require('cassette-vcr')
          require('cassette-vcr/jest')
          jest.isolateModules(() => assert(require('cassette-vcr') === vcr))
          assert(again.currentCassette())
          again.stubRequest('get', /path/).toReturn({ body: 'stubbed' })
          same(await get('/path'), 'stubbed')
        })
        test('has no stub', async () => same(await get('/path'), '/path'))`,
      'cleared.cjs': `${CJS}for (const key in require.cache) delete require.cache[key]
        assert(require('cassette-vcr') === vcr)`,
    })
    await expectPass([...RUNNERS.jest, '--resetModules'], { API: (await echoServer()).url })
    await expectPass(['cleared.cjs'])
  })

  test('Jest 29 keeps a concurrent test apart from the plain test beside it', async () => {
    install(library.root, {
      'a.test.js': `${CJS}require('cassette-vcr/jest')
        const arrivals = []
        const meet = () => new Promise((resolve) => arrivals.push(resolve) === 2 && arrivals.splice(0).forEach((go) => go()))
        const body = (own, other) => async () => {
          await meet()
          vcr.stubRequest('get', new RegExp(other)).toReturn({ body: 'stubbed' })
          await meet()
          same([await get('/' + own), await get('/' + other)], ['/' + own, 'stubbed'])
          await meet()
          same([vcr.requestHistory().length, vcr.currentCassette().interactions.length], [2, 1])
          assert(vcr.currentCassette().name.includes(own))
          vcr.insertCassette(own)
          await meet()
          same([vcr.currentCassette().name, await get('/inner')], [own, '/inner'])
          await vcr.ejectCassette()
        }
        test('plain', body('plain', 'concurrent'))
        test.concurrent('concurrent', body('concurrent', 'plain'))`,
    })
    // The check of old runners installs Jest 28 as `jest`.
    const jest = process.env.RUNNERS_FROM ? RUNNERS.jest : ['node_modules/jest29/bin/jest.js', '--no-watchman']
    linkPackages(library.root, 'jest29')
    await expectRecordThenReplay(await echoServer(), jest)
    expect(library.files()).toHaveLength(4)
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
