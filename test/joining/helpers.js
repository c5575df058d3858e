import { execFile, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import path from 'node:path'
import { Worker } from 'node:worker_threads'
import { useCassette } from 'cassette-vcr'
import { expect, onTestFinished } from 'vitest'
import { PROJECT } from '../support/processes.js'

export const JOINED = { childProcesses: true }

/** Both resolve to `{ code, stdout, stderr }`. */
export const LAUNCHERS = {
  spawn: (command, args, options) =>
    new Promise((resolve) =>
      execFile(command, args, options, (error, stdout, stderr) => resolve({ code: error?.code ?? 0, stdout, stderr })),
    ),
  spawnSync: async (command, args, options) => {
    const { status, stdout, stderr, error } = spawnSync(command, args, { encoding: 'utf8', ...options })
    if (error) throw error
    return { code: status, stdout, stderr }
  },
}

/** Runs an ES module, which may import this project's packages. */
export const nodeWith = (launch) => (source, options) =>
  launch(process.execPath, ['--input-type=module', '-e', source], { cwd: PROJECT, ...options })

export const node = nodeWith(LAUNCHERS.spawn)

export const printing = (url, init = {}) => `console.log(await (await fetch('${url}', ${JSON.stringify(init)})).text())`

export function fileIn({ root }, name, content) {
  const file = path.join(root, name)
  fs.mkdirSync(path.dirname(file), { recursive: true })
  fs.writeFileSync(file, content)
  return file
}

/** Servers in another thread, so that they answer while a synchronous spawn blocks this one. */
export async function startApi() {
  const worker = new Worker(new URL('api.js', import.meta.url))
  const [urls] = await once(worker, 'message')
  const stop = () => worker.terminate()
  onTestFinished(stop)
  const requests = () => (worker.postMessage(''), once(worker, 'message').then(([list]) => list))
  return { ...urls, stop, requests }
}

/** Runs `task` against the API, stops that, and expects the same result from the cassette. */
export async function recordAndReplay(api, task, options) {
  const recorded = await useCassette('demo', { ...JOINED, ...options }, task)
  const requests = await api.requests()
  await api.stop()
  expect(await useCassette('demo', { ...JOINED, ...options, record: 'none' }, task)).toEqual(recorded)
  return { ...recorded, requests }
}
