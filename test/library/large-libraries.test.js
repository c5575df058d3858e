import { expect, test } from 'vitest'
import { cassetteOf, temporaryLibrary } from '../support/library.js'
import { BIN, FAKE_TERMINAL, node, runScript } from '../support/processes.js'

const library = temporaryLibrary()

test('a cassette is parsed once in a process, and again when the file changes', async () => {
  const file = library.write('demo', cassetteOf({ uri: 'http://localhost/', body: 'old' }).replace('---', '# a\n---'))
  const source = `
    import fs from 'node:fs'
    import { createRequire } from 'node:module'
    const yaml = createRequire(fs.realpathSync('node_modules/cassette-vcr/package.json'))('js-yaml')
    const { parseEvents } = yaml
    let parses = 0
    yaml.parseEvents = (...args) => (parses++, parseEvents(...args))
    const replay = async () => console.log(await vcr.useCassette('demo', async () => (await fetch('http://localhost/')).text()), parses)
    await replay()
    await replay()
    const file = ${JSON.stringify(file)}
    fs.writeFileSync(file, fs.readFileSync(file, 'utf8').replace('old', 'new'))
    await replay()`
  expect((await runScript(library.root, source)).stdout).toBe('old 1\nold 1\nnew 2\n')
})

const SLOW_DISK = [
  '--import',
  `data:text/javascript,import fs from 'node:fs'; const read = fs.readFileSync; fs.readFileSync = (file, options) => {
    if (String(file).endsWith('.yml')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 250)
    ;return read(file, options) }`,
]

test.each([['list'], ['redact', '--check']])('%s shows progress, on a terminal only', async (...command) => {
  for (const name of ['a', 'b']) library.write(name, cassetteOf({ uri: 'http://localhost/' }))
  const progressWith = async (flags) =>
    (await node([...flags, ...SLOW_DISK, BIN, ...command], { cwd: library.root, env: { TERM: 'xterm' } })).stderr
  expect(await progressWith(FAKE_TERMINAL)).toContain('2 cassettes…')
  expect(await progressWith([])).toBe('')
})

test.each([
  ['base64', '', 'QUJD'],
  ['a signature', '{"access_token":"eyJh.eyJi.', 'QUJD'],
])('a run of 12 MB of %s is searched for secrets', async (_, start, unit) => {
  const body = `${start}${unit.repeat(3e6)}"}`
  library.write('demo.json', cassetteOf({ uri: 'http://localhost/?api_key=made-up-key', body }).slice(4))
  const { code, stdout, stderr } = await node([BIN, 'redact', '--check'], { cwd: library.root })
  expect([code, stderr]).toEqual([1, ''])
  expect(stdout).toContain('request URL')
})
