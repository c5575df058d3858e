// Each way to start a process or a thread.
import { exec, execFileSync, execSync, fork, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { createRequire } from 'node:module'
import path from 'node:path'
import { promisify } from 'node:util'
import { SHARE_ENV } from 'node:worker_threads'
import { turnedOff, useCassette } from 'cassette-vcr'
import { execa, execaSync } from 'execa'
import { describe, expect, test } from 'vitest'
import { temporaryLibrary } from '../support/library.js'
import { runScript } from '../support/processes.js'
import { readAll } from '../support/servers.js'
import { fileIn, JOINED, node, printing, recordAndReplay, startApi } from './helpers.js'

// A CommonJS test file takes these from their modules before any cassette is in.
const { Worker } = createRequire(import.meta.url)('node:worker_threads')

const library = temporaryLibrary()
const stdoutOf = (running) => running.then(({ stdout }) => stdout)
const spawning = (file) =>
  `require('node:child_process').execFileSync('node', [${JSON.stringify(file)}], { stdio: 'inherit', env: { PATH: process.env.PATH } })`

const PROCESSES = {
  spawn: (file) => readAll(spawn('node', [file]).stdout),
  'spawn with an env of its own': (file) => readAll(spawn(process.execPath, [file], { env: {} }).stdout),
  exec: (file) => stdoutOf(promisify(exec)(`true && node ${file} | cat`)),
  fork: (file) => readAll(fork(file, { silent: true, execArgv: [] }).stdout),
  execSync: (file) => execSync(`node ${file}`),
  execFileSync: (file) => execFileSync('node', [file], { env: { PATH: process.env.PATH } }),
  execa: (file) => stdoutOf(execa('node', [file])),
  execaSync: (file) => execaSync('node', [file]).stdout,
  'npm run'(file) {
    fileIn(library, 'package.json', JSON.stringify({ scripts: { go: `node ${file}` } }))
    return stdoutOf(execa('npm', ['run', '--silent', 'go'], { cwd: library.root }))
  },
  'a grandchild with an env of its own': (file) => stdoutOf(execa('node', ['-e', spawning(file)])),
  "a child's worker": (file) =>
    stdoutOf(execa('node', ['-e', `new (require('worker_threads').Worker)(${JSON.stringify(file)})`])),
  "a worker's child": (file) => {
    const code = `require('worker_threads').parentPort.postMessage(require('child_process').execSync('node ${file}') + '')`
    return once(new Worker(code, { eval: true }), 'message')
  },
}

test.each(Object.entries(PROCESSES))('%s', async (_, launch) => {
  const api = await startApi()
  const file = fileIn(library, 'program.mjs', printing(api.http))
  const { text } = await recordAndReplay(api, async () => ({ text: String(await launch(file)).trim() }))
  expect(text).toBe('1 GET /')
  expect(library.warnings).toEqual([])
})

describe('a Worker', () => {
  const asking = (url, rest = '') =>
    `fetch('${url}').then((response) => response.text()).then((text) => threads.parentPort.postMessage([text, ${rest}]))`
  const IMPORT = "import threads from 'node:worker_threads';"
  const REQUIRE = "const threads = require('node:worker_threads');"
  const WORKERS = {
    'from a CommonJS file, which is its main module': (url) =>
      new Worker(
        fileIn(library, 'w.cjs', REQUIRE + asking(url, 'require.main === module && process.argv[1] === __filename')),
      ),
    'from an ES module, with its data': (url) =>
      new Worker(fileIn(library, 'w.mjs', IMPORT + asking(url, 'threads.workerData')), {
        workerData: true,
        env: {},
        execArgv: [],
      }),
    'from code, which stays strict': (url) =>
      new Worker(`'use strict'\n${REQUIRE}${asking(url, '(function () { return !this })()')}`, {
        eval: true,
        env: SHARE_ENV,
      }),
    'from a data: URL': (url) =>
      new Worker(new URL(`data:text/javascript,${encodeURIComponent(IMPORT + asking(url, 'true'))}`)),
  }

  test.each(Object.entries(WORKERS))('%s', async (_, start) => {
    const api = await startApi()
    const { message } = await recordAndReplay(api, async () => {
      const worker = start(api.http)
      const [[message]] = await Promise.all([once(worker, 'message'), once(worker, 'exit')])
      return { message }
    })
    expect(message).toEqual(['1 GET /', true])
  })
})

test('concurrent tests keep their children apart', async () => {
  const api = await startApi()
  const names = ['a', 'b', 'c']
  const child = (name) => node(printing(api.http, { method: 'POST', body: name }))
  const run = () =>
    Promise.all(names.map((name) => useCassette(name, JOINED, () => Promise.all([child(name), child(name)]))))
  await run()
  await api.stop()
  const replayed = await run()
  expect(replayed.map((results) => results.map(({ stdout }) => stdout.at(-2)).join(''))).toEqual(['aa', 'bb', 'cc'])
})

test('an inner cassette takes the children, unless it says otherwise, and turnedOff lets them out', async () => {
  const api = await startApi()
  const child = (name) => node(printing(`${api.http}/${name}`))
  await useCassette('outer', JOINED, async () => {
    await useCassette('inner', () => child('inner'))
    await useCassette('without', { childProcesses: false }, () => child('live'))
    await turnedOff(() => child('off'))
  })
  expect(library.files()).toEqual(['inner.yml'])
  expect(await api.requests()).toHaveLength(3)
})

test('cassette.env makes a process join that is started out of sight', async () => {
  const api = await startApi()
  const launcher = spawn('sh', [], { stdio: ['pipe', 'pipe', 'inherit'] })
  const file = fileIn(library, 'program.mjs', printing(api.https))
  await useCassette('demo', JOINED, async ({ env }) => {
    const exports = Object.entries(env).map(([name, value]) => `export ${name}='${value}'\n`)
    expect(String(await readAll((launcher.stdin.end(`${exports.join('')}node ${file}`), launcher.stdout)))).toBe(
      '1 GET /\n',
    )
    expect(execFileSync('node', [file], { env: { ...process.env, ...env }, encoding: 'utf8' })).toBe('2 GET /\n')
  })
  expect(library.answers('demo')).toEqual(['1 GET /', '2 GET /'])
})

test('cassette.env names the option that it needs', async () => {
  await useCassette('demo', (cassette) => expect(() => cassette.env).toThrow(/childProcesses: true/))
})

test.each([
  'NODE_OPTIONS=--no-deprecation node',
  'true && A=b NODE_OPTIONS="--no-deprecation" node',
  "export NODE_OPTIONS='--no-deprecation'; node",
  'NODE_OPTIONS="$NODE_OPTIONS --no-deprecation" node',
])('a shell command keeps the preload and its own flag: %s', async (start) => {
  const api = await startApi()
  const file = fileIn(library, 'program.mjs', `${printing(api.http)}; console.log(process.env.NODE_OPTIONS)`)
  const output = await useCassette('demo', JOINED, () => execSync(`${start} ${file}`, { encoding: 'utf8' }))
  expect([output, library.answers('demo'), library.warnings]).toEqual(['1 GET /\n--no-deprecation\n', ['1 GET /'], []])
})

test.each(['echo "a" && NODE_OPTIONS=--x true', 'env -i true', 'no_proxy=localhost true'])(
  'a shell command that drops our variables is warned of: %s',
  async (command) => {
    await useCassette('demo', JOINED, () => execSync(command))
    expect(library.warnings).toEqual([expect.stringMatching(/may go to the network/)])
  },
)

test('a worker may be the first thing that a process starts', async () => {
  const { stdout, stderr } = await runScript(
    library.root,
    `import { once } from 'node:events'
    import { Worker } from 'node:worker_threads'
    await vcr.useCassette('demo', { childProcesses: true }, async () => {
      vcr.stubRequest('get', /./).toReturn({ status: 418 })
      await once(new Worker("fetch('http://api.test').then(({ status }) => console.log(String(status)))", { eval: true }), 'exit')
    })`,
  )
  expect({ stdout, stderr }).toEqual({ stdout: '418\n', stderr: '' })
})

describe('children that make no request behave as before', () => {
  const SPAWNS = {
    'input, output and an exit code': ['sh', ['-c', 'cat; echo no >&2; exit 3'], { input: 'text' }],
    'a missing command': ['no-such-command', [], {}],
    'a timeout': ['sleep', ['5'], { timeout: 50, killSignal: 'SIGKILL' }],
    'too much output': ['sh', ['-c', 'echo 12345; exec sleep 5'], { maxBuffer: 2 }],
    'no pipes, in another folder': [
      'test',
      ['-d', 'joining'],
      { stdio: 'ignore', cwd: path.join(import.meta.dirname, '..') },
    ],
    "a Node program's environment and flags": [
      'sh',
      [
        '-c',
        `node -p "[process.execArgv.length, Object.entries(process.env).filter(([n]) => !n.startsWith('npm_')).sort()] + ''"`,
      ],
      { env: { PATH: process.env.PATH, NODE_OPTIONS: '--no-warnings', no_proxy: 'a.test' } },
    ],
  }
  test.each(Object.entries(SPAWNS))('%s', async (_, words) => {
    const result = () => {
      const { pid: _, error, ...rest } = spawnSync(...words)
      return { ...rest, code: error?.code }
    }
    expect(await useCassette('demo', JOINED, result)).toEqual(result())
  })
})

test('only public certificates go to disk, and only while the cassette is in', async () => {
  const file = await useCassette('demo', JOINED, ({ env }) => {
    const folder = path.dirname(env.SSL_CERT_FILE)
    const texts = fs.readdirSync(folder).map((name) => fs.readFileSync(path.join(folder, name), 'utf8'))
    expect(new Set(texts.join().match(/BEGIN [A-Z ]+/g))).toEqual(new Set(['BEGIN CERTIFICATE']))
    return env.SSL_CERT_FILE
  })
  expect(fs.existsSync(path.dirname(file))).toBe(false)
})
