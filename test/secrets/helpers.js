import { configure } from 'cassette-vcr'
import { beforeEach } from 'vitest'
import { startServer } from '../support/servers.js'

export const STRICT = { matchRequestsOn: ['method', 'uri', 'headers', 'body'] }
export const REAL = 'real/Cred+ential=7Qx91Zk'
export const DUMMY = 'another-dummy'
export const credentialFor = (phase) => (phase === 'record' ? REAL : DUMMY)

/** Returns the function that gives all that the test wrote to any file, logged or was warned of. */
export function everythingWritten(library) {
  let written
  beforeEach(() => {
    written = []
    globalThis.onWrite = (data) => written.push(Buffer.from(data).toString())
    configure({ logger: (line) => written.push(line) })
  })
  return () => [...written, ...library.warnings].join('\n')
}

export const okServer = () => startServer((_, response) => response.end('ok'))
export const echoServer = () =>
  startServer(({ url, headers }, response, body) =>
    response
      .setHeader('Content-Type', 'application/json')
      .end(JSON.stringify({ url, authorization: headers.authorization, body: String(body) })),
  )
