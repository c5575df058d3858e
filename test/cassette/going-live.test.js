import { AsyncResource } from 'node:async_hooks'
import { configure, disableNetConnect, insertCassette, requestHistory, useCassette } from 'cassette-vcr'
import { describe, expect, test, vi } from 'vitest'
import { cassetteOf, temporaryLibrary } from '../support/library.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()
const get = async (url) => (await fetch(url)).text()

describe('record mode off', () => {
  test('reads no file, asks no outer cassette, and is open where the network is closed', async () => {
    const { url } = await startServer()
    library.write('outer', cassetteOf({ uri: url, body: 'stored' }))
    library.write('inner', 'damaged: [')
    disableNetConnect()
    insertCassette('outer')
    const strict = { record: 'off', allowUnusedInteractions: false }
    const seen = await useCassette('inner', strict, async () => [await get(url), requestHistory()[0].source])
    expect([seen, library.read('inner'), await get(url)]).toEqual([['1 GET /', 'live'], 'damaged: [', 'stored'])
  })

  test('as a variable, it also covers a request from outside several open cassettes', async () => {
    const { url } = await startServer()
    vi.stubEnv('CASSETTE_RECORD', 'off')
    const fromOutside = AsyncResource.bind(() => get(url))
    const answers = await Promise.all(
      ['a', 'b'].map((name) => useCassette(name, { record: 'none' }, () => Promise.resolve().then(fromOutside))),
    )
    expect([answers.sort(), library.files()]).toEqual([['1 GET /', '2 GET /'], []])
  })
})

describe('ignoring, as a cassette option', () => {
  const RULES = [
    [{ ignoreHosts: '127.0.0.1' }, { ignoreHosts: [] }],
    [{ ignoreLocalhost: true }, { ignoreLocalhost: false }],
    [{ ignoreRequest: () => true }, { ignoreRequest: () => false }],
  ]

  test.each(RULES)('%o holds for that cassette alone', async (ignoring) => {
    const { url } = await startServer()
    library.write('ignoring', cassetteOf({ uri: url, body: 'stored' }))
    const options = { ...ignoring, record: 'none', allowUnusedInteractions: false }
    const answers = await Promise.all([
      useCassette('ignoring', options, () => get(url)),
      useCassette('other', () => get(url)),
    ])
    expect([answers.includes('stored'), library.answers('other')]).toEqual([false, [answers[1]]])
  })

  test.each(RULES)('takes the place of the setting %o', async (setting, option) => {
    const { url } = await startServer()
    configure(setting)
    await useCassette('own', option, () => get(url))
    await useCassette('plain', () => get(url))
    expect(library.files()).toEqual(['own.yml'])
  })
})
