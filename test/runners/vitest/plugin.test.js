import { expect, test, vi } from 'vitest'
import { temporaryLibrary } from '../../support/library.js'
import { packedPackage, RUNNERS } from '../../support/projects.js'
import { echoServer, runnerHelpers } from '../helpers.js'

vi.setConfig({ testTimeout: 120_000 })
const library = temporaryLibrary()
const install = packedPackage()
const { stems, runIn } = runnerHelpers(library)

test.each([
  ['alone', '{}'],
  [
    'beside the older lines',
    "{ setupFiles: ['cassette-vcr/vitest/setup'], reporters: ['default', 'cassette-vcr/vitest/reporter'] }",
  ],
  ['with a project that does not extend the config', "{ projects: [{ test: { name: 'unit' } }] }"],
  ['with a project that does', "{ projects: [{ extends: true, test: { name: 'unit' } }] }"],
])('the plugin %s gives a test in Node its cassette, and prints one summary', async (_, options) => {
  install(library.root, {
    'vitest.config.mjs': `import { cassette } from 'cassette-vcr/vitest/plugin'\nexport default { plugins: [cassette()], test: ${options} }`,
    'a.test.mjs': "import { test } from 'vitest'\ntest('reads', () => fetch(process.env.API))",
  })
  const { code, output } = await runIn(RUNNERS.vitest, { API: (await echoServer()).url })
  expect([code, output.match(/Cassettes: 1 recorded/g)?.length, stems()], output).toEqual([0, 1, ['a_test/reads']])
})
