import { expect } from 'vitest'
import { linkPackages, runScript } from '../support/processes.js'

/** Each gets a body as text. They look the client up at each call, as a mock may have replaced it. */
export const CLIENTS = `
  import http from 'node:http'
  import https from 'node:https'
  const clients = {
    fetch: async (url, init) => (await fetch(url, init)).text(),
    http: (url, { body, ...options } = {}) => new Promise((resolve, reject) => {
      const onResponse = (response) => response.toArray().then((chunks) => resolve(chunks.join('')), reject)
      ;(url.startsWith('https') ? https : http).request(url, options, onResponse).on('error', reject).end(body)
    }),
  }
  const codeOf = (promise) => promise.catch((error) => (error.cause ?? error).code)
  const print = (value) => console.log(JSON.stringify(value))`

/** These packages patch Node for good, so each scenario has a process of its own. Resolves to what it printed. */
export async function runBeside(library, packages, source, options) {
  linkPackages(library.root, ...packages)
  const { code, stdout, stderr } = await runScript(library.root, `${CLIENTS}\n${source}`, options)
  expect(code, stderr).toBe(0)
  return { printed: JSON.parse(stdout), warnings: stderr.match(/(?<=CassetteWarning: ).*/g) ?? [] }
}
