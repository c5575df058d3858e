import { expect } from 'vitest'
import { node } from '../support/processes.js'
import { sleep, startServer } from '../support/servers.js'

export const PRUNE = ['node_modules/cassette-vcr/bin/cassette.js', 'prune', '--unused']
export const echoServer = () => startServer(({ url }, response) => sleep(20).then(() => response.end(url)))

export const HELPERS = `
  const get = async (path) => (await fetch(process.env.API + path)).text()
  const same = (a, b) => assert.equal(JSON.stringify(a), JSON.stringify(b))`
export const ESM = `import assert from 'node:assert'\nimport * as vcr from 'cassette-vcr'${HELPERS}\n`
export const CJS = `const assert = require('node:assert')\nconst vcr = require('cassette-vcr')${HELPERS}\n`

/** For running a runner in the folder above `library`. */
export function runnerHelpers(library) {
  const stems = () => library.files().map((file) => file.replace(/-[\da-f]{8}\.yml$/, ''))

  async function runIn(args, env) {
    const { code, stdout, stderr } = await node(args, {
      cwd: library.root,
      env: { NO_COLOR: '1', FORCE_COLOR: undefined, ...env },
    })
    return { code, output: stdout + stderr }
  }

  async function expectPass(args, env) {
    const { code, output } = await runIn(args, env)
    expect(code, output).toBe(0)
  }

  async function expectRecordThenReplay(server, args, env = {}) {
    await expectPass(args, { API: server.url, ...env })
    await server.stop()
    await expectPass(args, { API: server.url, CASSETTE_RECORD: 'none', ...env })
  }

  return { stems, runIn, expectPass, expectRecordThenReplay }
}
