// test/runners/projects.test.js has the stubs that are made after the import, under each runner.
import fs from 'node:fs'
import { useCassette } from 'cassette-vcr'
import { expect, test, vi } from 'vitest'
import { cassetteOf, temporaryLibrary } from '../support/library.js'
import { runScript } from '../support/processes.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()

async function recordAgainAfter(stub) {
  const { url } = await startServer()
  library.write('demo', cassetteOf({ uri: url, body: 'old' }))
  const source = `import fs from 'node:fs'\nimport { createRequire } from 'node:module'
    ${stub}
    const vcr = createRequire(import.meta.url)('cassette-vcr')
    await vcr.useCassette('demo', { record: 'all' }, () => fetch('${url}'))`
  return await runScript(library.root, source, { importsPackage: false })
}

test('a writeFileSync that was stubbed before the import is not used', async () => {
  const { code } = await recordAgainAfter('fs.writeFileSync = () => {}')
  expect([code, library.answers('demo')]).toEqual([0, ['1 GET /']])
})

test.each([
  ['fs.writeSync = () => {}', 'nothing was written'],
  ['fs.writeSync = (_, bytes) => bytes.length', 'did not reach the file'],
  ['fs.renameSync = () => {}', 'was not moved into place'],
  ['fs.statSync = () => undefined', 'the real disk is out of reach'],
])('with %s from before the import, the save fails and the old file stays', async (stub, cause) => {
  const { stderr } = await recordAgainAfter(stub)
  expect(stderr).toMatch(new RegExp(`${cause}, so fs seems to be stubbed.*Import cassette-vcr before`))
  expect([library.files(), library.answers('demo')]).toEqual([['demo.yml'], ['old']])
})

test("a spy on fs does not see the cassette's files, and stays in place", async () => {
  const { url } = await startServer()
  const spies = ['openSync', 'statSync', 'writeSync'].map((name) => vi.spyOn(fs, name))
  await useCassette('demo', () => fetch(url))
  expect(spies.flatMap(({ mock }) => mock.calls)).toEqual([])
  expect(fs.openSync).toBe(spies[0])
})
