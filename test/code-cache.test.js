// An installed copy keeps its compiled code in node_modules/.cache. Nothing that happens to that may change a result.
import fs from 'node:fs'
import path from 'node:path'
import { beforeEach, describe, expect, test } from 'vitest'
import { temporaryLibrary } from './support/library.js'
import { linkPackages, node, PROJECT, runScript } from './support/processes.js'
import { startServer } from './support/servers.js'

const library = temporaryLibrary()
const inModules = (...parts) => path.join(library.root, 'node_modules', ...parts)
const cacheFolder = () => inModules('.cache', 'cassette-vcr')
const cacheFiles = () => fs.readdirSync(cacheFolder()).map((name) => path.join(cacheFolder(), name))
const writtenAt = () => cacheFiles().map((file) => fs.statSync(file).mtimeMs)

const TOKEN = 'made-up-token-that-no-cache-may-hold'
const ANSWER = 'an answer that no cache may hold'
let url

beforeEach(async () => {
  // A copy, as a link would share its cache with every other test.
  for (const name of ['dist', 'package.json'])
    fs.cpSync(path.join(PROJECT, name), inModules('cassette-vcr', name), {
      recursive: true,
      filter: (file) => path.basename(file) !== 'types',
    })
  ;({ url } = await startServer((_, response) => response.end(ANSWER)))
})

/** Records or replays one request, and says whether both bundles ran from the cache. */
async function startsCached({ before = '', ...options } = {}) {
  const source = `
    import { createRequire } from 'node:module'
    const require = createRequire(import.meta.url)
    const { cachedBundles } = require(${JSON.stringify(inModules('cassette-vcr/dist/code-cache.cjs'))})
    console.log(cachedBundles.filter(({ uses }) => uses).length === 2)
    ${before}
    const headers = { authorization: 'Bearer ${TOKEN}' }
    await vcr.useCassette('demo', async () => console.log(await (await fetch('${url}', { headers })).text()))`
  const { code, stdout, stderr } = await runScript(library.root, source, options)
  const [isCached, answer] = stdout.split('\n')
  expect({ code, answer, stderr }).toEqual({ code: 0, answer: ANSWER, stderr: '' })
  return JSON.parse(isCached)
}

test('the cache is written once for recording and once for replay, and holds nothing of the traffic', async () => {
  expect(await startsCached()).toBe(false)
  const afterRecording = writtenAt()
  expect(await startsCached()).toBe(true)
  const afterReplay = writtenAt()
  expect(afterReplay).not.toEqual(afterRecording)
  fs.rmSync(library.file('demo'))
  for (let round = 0; round < 2; round++) expect(await startsCached()).toBe(true)
  expect(writtenAt()).toEqual(afterReplay)
  for (const file of cacheFiles())
    for (const text of [TOKEN, ANSWER, url]) expect(fs.readFileSync(file).includes(text)).toBe(false)
})

test.each([
  ['empty', () => ''],
  ['cut off', (bytes) => bytes.subarray(0, bytes.length >> 1)],
  ['changed in the middle', (bytes) => bytes.fill(0xff, 5000, 6000)],
  ['some other file', () => 'not a cache\n'],
])('a cache that is %s is made again', async (_, damage) => {
  await startsCached()
  for (const file of cacheFiles()) fs.writeFileSync(file, damage(fs.readFileSync(file)))
  expect(await startsCached()).toBe(false)
  expect(await startsCached()).toBe(true)
})

test('so is one from other flags of V8', async () => {
  await startsCached()
  const flags = ['--no-lazy']
  expect(await startsCached({ flags })).toBe(false)
  expect(await startsCached({ flags })).toBe(true)
})

test('a patch to the package takes effect, also one that keeps its length', async () => {
  await startsCached()
  const bundle = inModules('cassette-vcr/dist/shared-library.cjs')
  fs.writeFileSync(bundle, fs.readFileSync(bundle, 'utf8').replaceAll('"cassettes"', '"patched-1"'))
  expect(await startsCached()).toBe(false)
  expect(fs.readdirSync(path.join(library.root, 'patched-1'))).toEqual(['demo.yml'])
})

test('after the project has moved, stacks name its new place', async () => {
  await startsCached()
  const moved = path.join(library.root, 'moved')
  fs.mkdirSync(moved)
  fs.renameSync(inModules(), path.join(moved, 'node_modules'))
  const { stderr } = await runScript(moved, 'vcr.insertCassette(7)')
  expect(stderr).toContain(path.join(moved, 'node_modules/cassette-vcr/dist/shared-library.cjs'))
  expect(stderr).not.toContain(inModules())
})

test('processes that start together leave a cache that works, or none', async () => {
  await startsCached({ env: { NODE_DISABLE_COMPILE_CACHE: '1' } })
  await Promise.all(Array.from({ length: 6 }, () => startsCached()))
  await startsCached()
  expect(await startsCached()).toBe(true)
})

test('code that was compiled for coverage also runs without, and the reverse', async () => {
  const env = { NODE_V8_COVERAGE: path.join(library.root, 'coverage') }
  await startsCached({ env })
  await startsCached()
  expect(await startsCached({ env })).toBe(true)
})

test('stubs of fs see nothing of it', async () => {
  const before = `for (const name of ['openSync', 'mkdirSync', 'writeSync', 'writeFileSync'])
    require('node:fs')[name] = () => process.exit(9)`
  await startsCached({ before })
  expect(await startsCached()).toBe(true)
})

test('a config file that needs import() loads from cached code', async () => {
  await startsCached()
  fs.writeFileSync(path.join(library.root, 'package.json'), '{}')
  fs.writeFileSync(path.join(library.root, 'cassette.config.mjs'), `console.log(await 'loaded')\nexport default {}`)
  const { stdout, stderr } = await runScript(library.root, '', {
    flags: ['--import', 'cassette-vcr/register'],
    env: { CASSETTE_NAME: 'demo' },
  })
  expect({ stdout, stderr }).toEqual({ stdout: 'loaded\n', stderr: '' })
})

test('a run of Vitest writes it', async () => {
  linkPackages(library.root, 'vitest')
  fs.writeFileSync(
    path.join(library.root, 'one.test.js'),
    `import { test } from 'cassette-vcr/vitest'\ntest('one', async () => void (await (await fetch('${url}')).text()))`,
  )
  const { code, stdout } = await node([inModules('vitest/vitest.mjs'), 'run'], {
    cwd: library.root,
    env: { CI: '', CASSETTE_RECORD: 'once' },
  })
  expect(code, stdout).toBe(0)
  expect(await startsCached()).toBe(true)
})

describe('there is none, and no complaint,', () => {
  const expectNone = async (options) => {
    for (let round = 0; round < 2; round++) expect(await startsCached(options)).toBe(false)
    expect(fs.existsSync(cacheFolder())).toBe(false)
  }

  test('with NODE_DISABLE_COMPILE_CACHE', () => expectNone({ env: { NODE_DISABLE_COMPILE_CACHE: '1' } }))

  test('where its folder cannot be made', () => {
    fs.writeFileSync(inModules('.cache'), '')
    return expectNone()
  })

  test("where node_modules is another user's", () => expectNone({ before: 'process.getuid = () => 54321' }))
})
