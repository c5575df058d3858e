// node:http2 as it was when the package loaded, before a tracer or a mock that starts later could wrap it.
import type * as Http2 from 'node:http2'
import { once } from '../support/lazy.ts'

/** clients/http2.ts makes the first call. The command does not, and so loads no TLS. */
export const http2Functions = once(() => {
  const { connect, createServer } = require('node:http2') as typeof Http2
  return { connect, createServer }
})
