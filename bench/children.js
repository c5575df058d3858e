// Times Node children with and without joining. It prints `[name, times alone, times joined]` for each workload.
import { execFile, execFileSync } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import { promisify } from 'node:util'
import { configure, useCassette } from '../dist/index.mjs'

const [url, dir, laps] = process.argv.slice(2)
configure({ cassetteLibraryDir: dir })

function program(name, source) {
  fs.writeFileSync(path.join(dir, name), source)
  return [process.execPath, [path.join(dir, name)]]
}

const empty = program('empty.cjs', '')
const fetching = program(
  'fetching.mjs',
  `const start = performance.now()
  for (let id = 0; id < 1000; id++) await (await fetch('${url}/orders/' + id)).json()
  console.log(performance.now() - start)`,
)

async function timeToExit() {
  const start = performance.now()
  await promisify(execFile)(...empty)
  return performance.now() - start
}

const WORKLOADS = [
  ['start and exit of an empty program', timeToExit, 8 * laps],
  ['1,000 fetches, with execFile', async () => Number((await promisify(execFile)(...fetching)).stdout), laps],
  ['1,000 fetches, with execFileSync', () => Number(execFileSync(...fetching)), laps],
]

const joined = (name, record, task) => useCassette(name, { childProcesses: true, record }, task)
const rows = [
  [
    'the first child of a process, which starts the listener',
    [await timeToExit()],
    [await joined('first', 'none', timeToExit)],
  ],
]
for (const [name, task, count] of WORKLOADS) {
  await joined(name, 'all', task)
  const row = [name, [], []]
  for (let lap = 0; lap < count; lap++) {
    row[1].push(await task())
    row[2].push(await joined(name, 'none', task))
  }
  rows.push(row)
}
console.log(JSON.stringify(rows))
