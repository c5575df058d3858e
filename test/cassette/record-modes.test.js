import fs from 'node:fs'
import { ejectCassette, insertCassette, useCassette } from 'cassette-vcr'
import { describe, expect, test, vi } from 'vitest'
import { causeOf, rejection, text } from '../support/clients.js'
import { cassetteOf, temporaryLibrary } from '../support/library.js'
import { expectNoConnection, startServer } from '../support/servers.js'

const library = temporaryLibrary()
const MISS = 'ERR_CASSETTE_UNHANDLED_REQUEST'

async function setUp(...recordedPaths) {
  const server = await startServer()
  const visit = (options, ...paths) =>
    useCassette('demo', options, async () => {
      const answers = []
      for (const path of paths) answers.push(await text(server.url + path).catch((error) => error.cause.code))
      return answers
    })
  await visit({}, ...recordedPaths)
  return { server, visit }
}

describe('once', () => {
  test('refuses new requests when the file exists', async () => {
    const { visit } = await setUp('/a')
    expect(await expectNoConnection(() => visit({}, '/a', '/b'))).toEqual(['1 GET /a', MISS])
  })

  test('records again when the file is deleted', async () => {
    const { visit } = await setUp('/a')
    fs.rmSync(library.file('demo'))
    expect(await visit({}, '/a')).toEqual(['2 GET /a'])
    expect(library.answers('demo')).toEqual(['2 GET /a'])
  })

  test.each(['', '\n', '  \r\n'])('records over the blank file %j', async (content) => {
    library.write('demo', content)
    await setUp('/a')
    expect(library.answers('demo')).toEqual(['1 GET /a'])
  })

  test('refuses requests when the file has an empty list', async () => {
    library.write('demo', 'http_interactions: []\n')
    const { visit } = await setUp()
    expect(await visit({}, '/a')).toEqual([MISS])
  })

  test('decides at insert, and keeps what appeared meanwhile', async () => {
    const server = await startServer()
    insertCassette('demo')
    library.write('demo', cassetteOf({ uri: `${server.url}/other`, body: 'other' }))
    await text(server.url)
    await ejectCassette()
    expect(library.answers('demo')).toEqual(['other', '1 GET /'])
  })

  test('does not replay what the same run recorded', async () => {
    const { visit } = await setUp()
    expect(await visit({ allowPlaybackRepeats: true }, '/a', '/a')).toEqual(['1 GET /a', '2 GET /a'])
  })

  test('makes no file without requests, and never touches one that it only replays', async () => {
    const { visit } = await setUp()
    expect(library.files()).toEqual([])
    await visit({}, '/a')
    const before = fs.statSync(library.file('demo'), { bigint: true })
    await visit({ metadata: { changed: true } }, '/a')
    expect(fs.statSync(library.file('demo'), { bigint: true })).toMatchObject({
      ino: before.ino,
      mtimeNs: before.mtimeNs,
    })
  })
})

test('new_episodes replays what it has and appends the rest', async () => {
  const { visit } = await setUp('/a', '/b')
  expect(await visit({ record: 'new_episodes' }, '/c', '/a', '/a')).toEqual(['3 GET /c', '1 GET /a', '4 GET /a'])
  expect(library.answers('demo')).toEqual(['1 GET /a', '2 GET /b', '3 GET /c', '4 GET /a'])
})

test('none refuses and writes nothing, also without a file', async () => {
  const { visit } = await setUp()
  expect(await expectNoConnection(() => visit({ record: 'none' }, '/a'))).toEqual([MISS])
  expect(library.files()).toEqual([])
})

test("all leaves exactly this run's interactions", async () => {
  const { visit } = await setUp('/a', '/a', '/b')
  expect(await visit({ record: 'all' }, '/a')).toEqual(['4 GET /a'])
  expect(library.answers('demo')).toEqual(['4 GET /a'])
})

describe('CASSETTE_RECORD', () => {
  test('overrides the code', async () => {
    const { visit } = await setUp('/a')
    vi.stubEnv('CASSETTE_RECORD', 'none')
    expect(await visit({ record: 'all' }, '/a', '/b')).toEqual(['1 GET /a', MISS])
    vi.stubEnv('CASSETTE_RECORD', 'all')
    expect(await visit({ record: 'none' }, '/a')).toEqual(['2 GET /a'])
  })

  test('with a wrong value names the nearest mode', () => {
    vi.stubEnv('CASSETTE_RECORD', 'new-episodes')
    expect(() => insertCassette('demo')).toThrow(
      "Unknown CASSETTE_RECORD mode 'new-episodes'. Did you mean 'new_episodes'?",
    )
  })
})

test('equal requests replay in order, and allowPlaybackRepeats repeats the last', async () => {
  const { visit } = await setUp('/a', '/a')
  expect(await visit({}, '/a', '/a', '/a')).toEqual(['1 GET /a', '2 GET /a', MISS])
  expect(await visit({ allowPlaybackRepeats: true }, '/a', '/a', '/a')).toEqual(['1 GET /a', '2 GET /a', '2 GET /a'])
})

test('allowUnusedInteractions: false lists what was not played, unless the test failed', async () => {
  const { server, visit } = await setUp('/a', '/b')
  const options = { allowUnusedInteractions: false }
  const error = await rejection(visit(options, '/a'))
  expect(error.code).toBe('ERR_CASSETTE_UNUSED_INTERACTIONS')
  expect(error.message).toContain(
    `1 unused interaction, and allowUnusedInteractions is false:\n  #2 GET ${server.url}/b\n`,
  )
  expect(await visit(options, '/b', '/a')).toHaveLength(2)
  await expect(useCassette('demo', options, () => Promise.reject(new Error('mine')))).rejects.toThrow(/^mine$/)
})

describe('dropUnusedInteractions', () => {
  const options = { dropUnusedInteractions: true }

  test('keeps what was replayed or recorded', async () => {
    const { visit } = await setUp('/a', '/b', '/c')
    await visit(options, '/a', '/c')
    expect(library.answers('demo')).toEqual(['1 GET /a', '3 GET /c'])
    await visit({ ...options, record: 'new_episodes' }, '/a', '/d')
    expect(library.answers('demo')).toEqual(['1 GET /a', '4 GET /d'])
  })

  test('drops nothing after a failure or a miss, or under none', async () => {
    const { server, visit } = await setUp('/a', '/b')
    await visit({ ...options, record: 'none' }, '/a')
    await visit(options, '/a', '/missing')
    insertCassette('demo', options)
    await text(`${server.url}/a`)
    await ejectCassette({ failed: true })
    expect(library.answers('demo')).toHaveLength(2)
  })
})

test('recordOnError: false writes nothing for a failed test', async () => {
  const server = await startServer()
  await rejection(
    useCassette('thrown', { recordOnError: false }, () => text(server.url).then(() => Promise.reject(new Error('no')))),
  )
  insertCassette('marked', { recordOnError: false })
  await text(server.url)
  await ejectCassette({ failed: true })
  await useCassette('passed', { recordOnError: false }, () => text(server.url))
  expect(library.files()).toEqual(['passed.yml'])
})

describe('reRecordInterval', () => {
  async function setUpAged() {
    const { server, visit } = await setUp()
    const recordedAt = new Date(Date.now() - 8 * 864e5)
    library.write(
      'demo',
      cassetteOf({ uri: `${server.url}/a`, body: 'old', recordedAt }, { uri: `${server.url}/gone` }),
    )
    return { server, visit }
  }

  test('replays until the oldest interaction is too old, then records all again', async () => {
    const { visit } = await setUpAged()
    expect(await visit({ reRecordInterval: '9d' }, '/a')).toEqual(['old'])
    expect(await visit({ reRecordInterval: '7d', record: 'none' }, '/a')).toEqual(['old'])
    expect(await visit({ reRecordInterval: '7d' }, '/a')).toEqual(['1 GET /a'])
    expect(library.answers('demo')).toEqual(['1 GET /a'])
    expect(await visit({ reRecordInterval: 3_600_000 }, '/a')).toEqual(['1 GET /a'])
  })

  test('replays the old file, with a warning, when the host cannot be reached', async () => {
    const { server, visit } = await setUpAged()
    await server.stop()
    const before = library.read('demo')
    expect(await visit({ reRecordInterval: '12h' }, '/a', '/new')).toEqual(['old', 'ECONNREFUSED'])
    expect(library.read('demo')).toBe(before)
    expect(library.warnings).toEqual([expect.stringContaining(`${server.url} cannot be reached`)])
  })

  test('keeps the whole old file when one host answers and another cannot be reached', async () => {
    const { server } = await setUpAged()
    const other = await startServer()
    await server.stop()
    const before = library.read('demo')
    const visitBoth = async () => [await text(other.url), await text(`${server.url}/a`)]
    expect(await useCassette('demo', { reRecordInterval: '12h' }, visitBoth)).toEqual(['1 GET /', 'old'])
    expect(library.read('demo')).toBe(before)
  })
})

describe('a miss that the app swallowed', () => {
  test('warns at eject', async () => {
    const { server, visit } = await setUp('/a')
    await visit({}, '/b', '/b')
    expect(library.warnings).toHaveLength(1)
    expect(library.warnings[0].split(`No recorded interaction answers GET ${server.url}/b`)).toHaveLength(2)
  })

  test('makes eject throw with failOnUnhandledRequest', async () => {
    const { server } = await setUp('/a')
    insertCassette('demo', { failOnUnhandledRequest: true })
    const miss = await causeOf(fetch(`${server.url}/b`))
    await expect(ejectCassette()).rejects.toMatchObject({ code: MISS, message: miss.message })
  })
})
