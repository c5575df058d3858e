// Bun, Deno and Node as child processes, with the packed package installed. The servers stay in this process.
import { spawn } from 'node:child_process'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import readline from 'node:readline'
import { fileURLToPath } from 'node:url'
import { afterAll, beforeAll } from 'vitest'
import { run } from '../support/processes.js'
import { packedPackage } from '../support/projects.js'

const installed = (name) => fileURLToPath(new URL(`node_modules/.bin/${name}`, import.meta.url))

export const RUNTIMES = { Bun: [installed('bun')], Deno: [installed('deno'), 'run', '-A'], Node: [process.execPath] }
export const NATIVE = ['Bun', 'Deno']

/** Nothing phones home, and Deno trusts the tests' certificate. */
const ENVIRONMENT = {
  DENO_NO_UPDATE_CHECK: '1',
  DO_NOT_TRACK: '1',
  NO_COLOR: '1',
  DENO_CERT: process.env.NODE_EXTRA_CA_CERTS,
}

export const runWith = ([command, ...flags], args, cwd, env) =>
  run(command, [...flags, ...args], { cwd, env: { ...ENVIRONMENT, ...env } })

/** Runs each function that it is sent, and prints what that resolves to. */
const WORKER = `
  import * as vcr from 'cassette-vcr'
  import http from 'node:http'
  import readline from 'node:readline'
  const warnings = []
  process.emitWarning = (message) => warnings.push(String(message))
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const { source, args, dir } = JSON.parse(line)
    vcr.resetConfiguration()
    vcr.resetStubs()
    vcr.configure({ cassetteLibraryDir: dir })
    const outcome = await eval('(' + source + ')')({ ...vcr, http }, ...args).then((value) => ({ value }), (error) => ({ error: error.message + error.stack }))
    console.log(JSON.stringify({ ...outcome, warnings: warnings.splice(0) }))
  }`

/** Returns `inside(runtime, task, ...args)`, which runs `task(vcr, ...args)` there. It can use nothing from around it. */
export function workers(library) {
  const install = packedPackage()
  const started = new Map()
  let folder
  beforeAll(() => {
    folder = fs.mkdtempSync(path.join(os.tmpdir(), 'cassette-runtime-'))
    install(folder, { 'worker.mjs': WORKER })
  })
  afterAll(() => {
    for (const { child } of started.values()) child.kill('SIGKILL')
    fs.rmSync(folder, { recursive: true })
  })

  return async function inside(runtime, task, ...args) {
    // One that hangs must not fail the tests that follow.
    if (started.get(runtime)?.isBusy) started.get(runtime).child.kill('SIGKILL')
    if (started.get(runtime)?.isBusy !== false) {
      const [command, ...flags] = RUNTIMES[runtime]
      const child = spawn(command, [...flags, 'worker.mjs'], {
        cwd: folder,
        env: { ...process.env, ...ENVIRONMENT },
        stdio: ['pipe', 'pipe', 'inherit'],
      })
      started.set(runtime, { child, lines: readline.createInterface({ input: child.stdout })[Symbol.asyncIterator]() })
    }
    const worker = Object.assign(started.get(runtime), { isBusy: true })
    worker.child.stdin.write(`${JSON.stringify({ source: String(task), args, dir: library.dir })}\n`)
    const { value: line } = await worker.lines.next()
    if (line === undefined) throw new Error(`${runtime} has exited`)
    worker.isBusy = false
    const { value, error, warnings } = JSON.parse(line)
    library.warnings.push(...warnings)
    if (error) throw new Error(error)
    return value
  }
}

/** Runs `task(vcr, ...args)` in `runtime`, under a cassette if `options` are given. */
export const under = (inside, runtime, options, task, ...args) =>
  inside(
    runtime,
    `async (vcr, options, ...args) => {
      const task = () => (${task})(vcr, ...args)
      return await (options ? vcr.useCassette('demo', options, task) : task())
    }`,
    options,
    ...args,
  )

export const RECORDING = { recordNetworkErrors: true }
export const REPLAYING = { record: 'none', allowUnusedInteractions: false, failOnUnhandledRequest: true }
