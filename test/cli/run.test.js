import fs from 'node:fs'
import path from 'node:path'
import { useCassette } from 'cassette-vcr'
import { expect, test, vi } from 'vitest'
import { text } from '../support/clients.js'
import { cassetteOf, temporaryLibrary } from '../support/library.js'
import { BIN, commandIn, node, start, writeScript } from '../support/processes.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()
const cassette = commandIn(library)

const script = (source) => writeScript(library.root, source, false)
const printing = (url) => `console.log(await (await fetch('${url}')).text());`
const runArguments = (file, ...args) => [BIN, 'run', 'demo', ...args, '--', process.execPath, file]

const WAYS = {
  'cassette run': (file, record) =>
    node(runArguments(file, ...(record ? ['--record', record] : [])), { cwd: library.root }),
  register: (file, record = '') =>
    node(['--import', 'cassette-vcr/register', file], {
      cwd: library.root,
      env: { CASSETTE_NAME: 'demo', CASSETTE_RECORD: record },
    }),
}

test.each(Object.keys(WAYS))('%s: a program, its children and its workers share one cassette', async (way) => {
  const server = await startServer()
  const child = script(printing(server.url))
  const parent = script(`
    import { execFileSync } from 'node:child_process'
    import { once } from 'node:events'
    import { Worker } from 'node:worker_threads'
    const spawn = () => execFileSync(process.execPath, ['${child}'], { stdio: 'inherit', cwd: '/' })
    ${printing(server.url)} spawn(); ${printing(server.url)} spawn()
    await once(new Worker('${child}'), 'exit')
    process.exit(3)`)
  const counted = (from) => [0, 1, 2, 3, 4].map((index) => `${from + index} GET /`)
  const outcome = (from) => ({ code: 3, stderr: '', stdout: `${counted(from).join('\n')}\n` })

  expect(await WAYS[way](parent)).toMatchObject(outcome(1))
  expect(library.answers('demo')).toEqual(counted(1))
  expect(await WAYS[way](parent, 'all')).toMatchObject(outcome(6))
  expect(library.answers('demo')).toEqual(counted(6))
  await server.stop()
  expect(await WAYS[way](parent)).toMatchObject(outcome(6))
  expect(await useCassette('demo', () => text(server.url))).toBe('6 GET /')
})

test('passes on standard input and the words of the command as they are', async () => {
  const file = script('console.log(process.argv.slice(2)); process.stdin.pipe(process.stdout)')
  const { stdout } = await node([...runArguments(file), '--json', '--', '$HOME; a'], { cwd: library.root, input: 'in' })
  expect(stdout).toBe("[ '--json', '--', '$HOME; a' ]\nin")
})

test.each([
  ['SIGTERM', 'dies of it', '', { code: null, signal: 'SIGTERM' }],
  ['SIGINT', 'dies of it', '', { code: null, signal: 'SIGINT' }],
  ['SIGHUP', 'dies of it', '', { code: null, signal: 'SIGHUP' }],
  ['SIGTERM', 'handles it', "process.on('SIGTERM', () => process.exit(7));", { code: 7 }],
])('%s reaches a program that %s, and an open stream is saved', async (signal, _, prelude, ending) => {
  const { url } = await startServer((request, response) => response[request.url === '/' ? 'end' : 'write']('a'))
  const file = script(`${prelude} await fetch('${url}'); const response = await fetch('${url}/stream')
    for await (const chunk of response.body) console.log('ready')`)
  const { child, output, done } = start(process.execPath, runArguments(file), { cwd: library.root })
  await vi.waitUntil(() => output.stdout, 10_000)
  child.kill(signal)
  expect(await done).toMatchObject(ending)
  expect(library.interactions('demo').map(({ unfinished }) => unfinished)).toEqual([undefined, true])
})

test.each([
  ['a few requests', 3, {}],
  ['more requests than can be saved one by one', 400, {}],
  ['a cassette that is saved only at the end', 3, { recordOnError: false }],
])('what was answered before a SIGKILL of the whole process group is kept: %s', async (_, count, options) => {
  const server = await startServer()
  library.write('demo', cassetteOf({ uri: `${server.url}/outdated` }))
  library.write('../cassette.config.json', JSON.stringify({ defaultCassetteOptions: options }))
  const source = `
    vcr.configure({ filterSensitiveData: { '<WORD>': 'swordfish' }, redact: { queryParams: ['tenant'] } })
    for (let id = 1; id <= ${count}; id++) await (await fetch('${server.url}/swordfish?tenant=acme-' + id)).text()
    process.kill(0, 'SIGKILL')`
  const temporary = path.join(library.root, 'tmp')
  fs.mkdirSync(temporary)
  const { signal, stderr } = await node(runArguments(writeScript(library.root, source), '--record', 'all'), {
    cwd: library.root,
    env: { TMPDIR: temporary },
    detached: true,
  })
  expect([signal, stderr]).toEqual(['SIGKILL', ''])
  const numbers = Array.from({ length: count }, (_, index) => index + 1)
  expect(library.answers('demo').map((answer) => parseInt(answer))).toEqual(numbers)
  expect(library.read('demo')).not.toMatch(/swordfish|acme/)
  expect(fs.readdirSync(temporary, { recursive: true }).filter((name) => /spool|survivor/.test(name))).toEqual([])
})

test('explains a miss that the program swallows, and lets nothing out', async () => {
  const server = await startServer()
  const file = script(`await fetch('${server.url}').catch(() => {})`)
  const miss = { stderr: expect.stringContaining(`No recorded interaction answers GET ${server.url}`) }
  expect(await WAYS['cassette run'](file, 'none')).toMatchObject({ ...miss, code: 0 })
  fs.writeFileSync(
    path.join(library.root, 'cassette.config.mjs'),
    'export default { defaultCassetteOptions: { failOnUnhandledRequest: true } }',
  )
  expect(await WAYS['cassette run'](file, 'none')).toMatchObject({ ...miss, code: 1 })
  expect(server.connections).toBe(0)
})

test('saving as it goes gives the file that one save would', async () => {
  const token = 'issued-token-0123456789'
  const { url } = await startServer((_, response) => response.end(JSON.stringify({ access_token: token })))
  const file = script(`import fs from 'node:fs'
    await (await fetch('${url}/login')).text()
    while (!fs.existsSync('cassettes/demo.yml')) await new Promise((resolve) => setTimeout(resolve, 20))
    await (await fetch('${url}/me/${token}')).text()`)
  await WAYS.register(file)
  expect(library.read('demo').match(/__REDACTED_\w+|issued-token/g)).toEqual(
    Array(3).fill('__REDACTED_1_access_token__'),
  )
})

test.each([
  [['run', 'demo'], 'Give the command after two dashes'],
  [['run', 'demo', 'node', 'app.js'], 'Give the command after two dashes'],
  [['run', 'demo', 'node', '--no-warnings', 'app.js'], 'its own options go after two dashes'],
  [['run', 'demo', '--', 'no-such-command'], 'there is no such command'],
  [['run', 'demo', '--record', 'never', '--', 'node'], 'Allowed choices are'],
  [['run', 'broken', '--', 'echo', 'ran'], 'Cannot read cassette'],
])('%j is refused', async (args, message) => {
  library.write('broken', '{')
  expect(await cassette(...args)).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining(message) })
})

test('register without a name says so', async () => {
  const result = await node(['--import', 'cassette-vcr/register', script('console.log(1)')], { cwd: library.root })
  expect(result).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining('Set CASSETTE_NAME') })
})

test('register takes its config file from CASSETTE_CONFIG, and CASSETTE_DIR wins over it', async () => {
  const { url } = await startServer()
  const config = path.join(library.root, 'other.config.mjs')
  fs.writeFileSync(
    config,
    "export default { cassetteLibraryDir: 'unused', filterSensitiveData: { '<WORD>': 'made-up' } }",
  )
  const env = { CASSETTE_NAME: 'demo', CASSETTE_CONFIG: config, CASSETTE_DIR: 'cassettes/inner' }
  await node(['--import', 'cassette-vcr/register', script(printing(`${url}/made-up`))], { cwd: library.root, env })
  expect(library.answers('inner/demo')).toEqual(['1 GET /<WORD>'])
})

test('a signal during the last synchronous work is not lost', async () => {
  const { url } = await startServer()
  const file = script(`await (await fetch('${url}')).text(); process.kill(process.pid, 'SIGTERM')`)
  expect(await WAYS['cassette run'](file)).toMatchObject({ signal: 'SIGTERM' })
  expect(library.answers('demo')).toEqual(['1 GET /'])
})

test('says so when it has seen no request', async () => {
  expect((await cassette('run', 'demo', '--', 'echo')).stderr).toContain('Nothing was recorded or replayed')
})
