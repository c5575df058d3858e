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

const { expectPass, expectRecordThenReplay } = runnerHelpers(library)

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
