import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import path from 'node:path'
import { fileURLToPath } from 'node:url'
import { onTestFinished, TestRunner, vi } from 'vitest'

export const PROJECT = fileURLToPath(new URL('../..', import.meta.url))
export const BIN = path.join(PROJECT, 'bin/cassette.js')

/** `done` resolves to the exit code and all output. `output` grows meanwhile. */
export function start(command, args, { env, input, ...options } = {}) {
  if (process.env.QUICK_TESTS) TestRunner.getCurrentTest().context.skip('It starts a process')
  const child = spawn(command, args, { env: { ...process.env, ...env }, ...options })
  const output = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr']) child[name]?.setEncoding('utf8').on('data', (data) => (output[name] += data))
  child.stdin?.on('error', () => {}).end(input)
  onTestFinished(() => void child.kill('SIGKILL'))
  return { child, output, done: once(child, 'close').then(([code, signal]) => ({ code, signal, ...output })) }
}

export const run = (command, args, options) => start(command, args, options).done

export const node = (args, options) => run(process.execPath, args, options)

/** A folder with older test runners installed, to use in place of ours. */
const { RUNNERS_FROM } = process.env

/** Makes the package, and any of its development dependencies, resolvable from `folder`. */
export function linkPackages(folder, ...others) {
  for (const name of ['cassette-vcr', ...others]) {
    const link = path.join(folder, 'node_modules', name)
    const from = RUNNERS_FROM && fs.existsSync(path.join(RUNNERS_FROM, 'node_modules', name)) ? RUNNERS_FROM : PROJECT
    const source = name === 'cassette-vcr' ? PROJECT : path.join(from, 'node_modules', name)
    if (fs.existsSync(link) || !fs.existsSync(source)) continue
    fs.mkdirSync(path.dirname(link), { recursive: true })
    if (name !== 'mocha') fs.symlinkSync(source, link, 'junction')
    else {
      // Mocha looks for what --require names from where it really is.
      fs.cpSync(source, link, { recursive: true })
      const nested = fs
        .readdirSync(source, { recursive: true })
        .filter((file) => /^(?:node_modules.[^/\\]+.)?package\.json$/.test(file))
      const needs = (file) =>
        Object.keys(JSON.parse(fs.readFileSync(path.join(source, file), 'utf8')).dependencies ?? {})
      linkPackages(folder, ...nested.flatMap(needs))
    }
  }
}

let scripts = 0

/** Writes an ES module that has the package as `vcr`. */
export function writeScript(folder, source, importsPackage = true) {
  linkPackages(folder)
  const file = path.join(folder, `script-${++scripts}.mjs`)
  fs.writeFileSync(file, importsPackage ? `import * as vcr from 'cassette-vcr'\n${source}` : source)
  return file
}

export const runScript = (folder, source, { flags = [], importsPackage, ...options } = {}) =>
  node([...flags, writeScript(folder, source, importsPackage)], { cwd: folder, ...options })

/** The `cassette` command, run in the folder above the test's library. */
export const commandIn =
  (library) =>
  (...args) =>
    node([BIN, ...args], { cwd: library.root })

/** As a terminal would have it. */
export const FAKE_TERMINAL = ['--import', 'data:text/javascript,process.stdout.isTTY=process.stderr.isTTY=true']

/** `cassette serve demo` on a free port. `stop` resolves to its ending, with the lines that it logged for requests. */
export const serveIn =
  (library) =>
  async (upstream, ...args) => {
    const words = [BIN, 'serve', 'demo', '--upstream', upstream, '--port', '0', ...args]
    const { child, output, done } = start(process.execPath, words, { cwd: library.root })
    const [, url] = await vi.waitUntil(() => /(?: at |"url":")([^"\s]+)/.exec(output.stdout), 10_000)
    const stop = async (signal = 'SIGTERM') => {
      child.kill(signal)
      return { ...(await done), lines: output.stdout.trimEnd().split('\n').slice(1) }
    }
    onTestFinished(() => stop())
    return { url, stop }
  }
