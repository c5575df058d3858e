import { randomBytes } from 'node:crypto'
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

/** An API with logins: `/login` issues a token, and any other path needs one somewhere in the request. */
export async function loginServer() {
  const tokens = []
  const server = await startServer((request, response, body, number) => {
    response.setHeader('Content-Type', 'application/json')
    if (request.url === '/login') {
      tokens.push(randomBytes(16).toString('hex'))
      return response.end(JSON.stringify({ access_token: tokens.at(-1) }))
    }
    const token = tokens.find((each) => `${request.url} ${request.headers.authorization} ${body}`.includes(each))
    response.writeHead(token ? 200 : 401).end(JSON.stringify({ number, user: tokens.indexOf(token), echo: token }))
  })
  return Object.assign(server, { tokens })
}

export const LOGIN = `
  const call = async (method, path, token) => {
    const response = await fetch(process.env.API + path, { method, headers: token ? { Authorization: 'Bearer ' + token } : {} })
    same(response.status, 200)
    return response.json()
  }
  const logIn = async () => (await call('POST', '/login')).access_token`
