import { describe, expect, test, vi } from 'vitest'
import { temporaryLibrary } from '../support/library.js'
import { packedPackage, RUNNERS } from '../support/projects.js'
import { echoServer, ESM, runnerHelpers } from './helpers.js'

vi.setConfig({ testTimeout: 120_000 })
const library = temporaryLibrary()
const install = packedPackage()

const { stems, runIn, expectRecordThenReplay } = runnerHelpers(library)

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
