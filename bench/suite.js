// A Vitest project of 200 tests in 20 files, each test with a recording of its own, set up as each tool's manual says.
import fs from 'node:fs'
import path from 'node:path'
import { fileURLToPath } from 'node:url'

const FILES = 20
const TESTS_IN_A_FILE = 10
const REQUESTS_IN_A_TEST = 3

const here = (name) => fileURLToPath(new URL(name, import.meta.url))

const SET_UP = {
  'cassette-vcr': () => `import 'cassette-vcr/vitest/setup'`,

  nock: (mode) => `
    import nock from 'nock'
    import { beforeEach } from 'vitest'
    nock.back.fixtures = 'recordings'
    nock.back.setMode('${mode === 'record' ? 'record' : 'lockdown'}')
    beforeEach(async ({ task }) => {
      const { nockDone } = await nock.back(task.name + '.json')
      return () => nockDone()
    })`,

  Polly: (mode) => `
    import FetchAdapter from '@pollyjs/adapter-fetch'
    import { Polly } from '@pollyjs/core'
    import FsPersister from '@pollyjs/persister-fs'
    import { beforeEach } from 'vitest'
    Polly.register(FetchAdapter)
    Polly.register(FsPersister)
    beforeEach(({ task }) => {
      const polly = new Polly(task.name, { mode: '${mode}', recordIfMissing: false, logLevel: 'error', adapters: ['fetch'], persister: 'fs' })
      return () => polly.stop()
    })`,

  live: () => '',
}

export const SUITE_TOOLS = Object.keys(SET_UP)

const testFile = (url, first) => `
  import { expect, test } from 'vitest'
  for (let number = ${first}; number < ${first + TESTS_IN_A_FILE}; number++) {
    test('order ' + number, async () => {
      for (let id = number; id < number + ${REQUESTS_IN_A_TEST}; id++) {
        const response = await fetch('${url}/orders/' + id, { signal: AbortSignal.timeout(5000) })
        expect((await response.json()).id).toBe(id)
      }
    })
  }`

/** Ours is copied, as Vitest would transform a package that is linked. */
function install(modules) {
  const link = (name, from) =>
    fs.symlinkSync(here(`${from}/node_modules/${name}`), path.join(modules, name), 'junction')
  for (const name of ['dist', 'package.json'])
    fs.cpSync(here(`../${name}`), path.join(modules, 'cassette-vcr', name), { recursive: true })
  for (const name of ['vitest', 'js-yaml']) link(name, '..')
  for (const name of ['nock', '@pollyjs']) link(name, '.')
}

/** Writes the project, and returns the arguments for node that run it. */
export function writeSuite({ tool, mode, dir, url }) {
  const write = (name, text) => fs.writeFileSync(path.join(dir, name), text)
  if (!fs.existsSync(path.join(dir, 'node_modules'))) install(path.join(dir, 'node_modules'))
  write('package.json', '{ "type": "module" }')
  write('vitest.config.js', `export default { test: { setupFiles: 'set-up.js', maxWorkers: '100%' } }`)
  write('set-up.js', SET_UP[tool](mode))
  for (let file = 0; file < FILES; file++) write(`${file}.test.js`, testFile(url, file * TESTS_IN_A_FILE))
  return [here('../node_modules/vitest/vitest.mjs'), 'run', '--reporter=dot']
}
