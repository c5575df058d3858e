import fs from 'node:fs'
import path from 'node:path'
import { expect, test, vi } from 'vitest'
import { startWeatherServer } from '../../examples/forecast/server.js'
import { temporaryLibrary } from '../support/library.js'
import { PROJECT } from '../support/processes.js'
import { packedPackage, RUNNERS } from '../support/projects.js'
import { runnerHelpers } from './helpers.js'

vi.setConfig({ testTimeout: 120_000 })
const library = temporaryLibrary()
const install = packedPackage()

const isNotInstalled = (file) => !file.endsWith('node_modules')
const { expectPass, expectRecordThenReplay } = runnerHelpers(library)

test.each([
  ['vitest', 'vitest'],
  ['jest', 'jest'],
  ['cli', 'node'],
])('the %s example replays its cassettes, and records them anew', async (example, runner) => {
  install(library.root, {})
  fs.cpSync(path.join(PROJECT, 'examples', example), library.root, {
    recursive: true,
    filter: isNotInstalled,
  })
  const committed = library.files()
  await expectPass(RUNNERS[runner], { CASSETTE_RECORD: 'none' })

  fs.rmSync(library.dir, { recursive: true })
  const server = await startWeatherServer()
  await expectRecordThenReplay(server, RUNNERS[runner], { FORECAST_URL: server.url })
  expect(library.files()).toEqual(committed)
})

test.skipIf(process.env.RUNNERS_FROM)(
  'the week example passes',
  async () => {
    install(library.root, {})
    fs.mkdirSync(path.join(library.root, 'node_modules/.bin'))
    fs.symlinkSync('../cassette-vcr/bin/cassette.js', path.join(library.root, 'node_modules/.bin/cassette'))
    fs.cpSync(path.join(PROJECT, 'examples/week'), library.root, { recursive: true, filter: isNotInstalled })
    await expectPass(['--test', 'week.test.js'])
  },
  300_000,
)
