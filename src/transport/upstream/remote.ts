// A server that a command talks to by its URL, with no client's agent to go through.
import http from 'node:http'
import { https } from '../../support/lazy.ts'
import { forwardHttp1 } from './http1-upstream.ts'
import type { Upstream } from '../open-exchange.ts'

/** Only the origin of `url` counts. */
export function remote({ protocol, hostname, port }: URL): Upstream {
  const { request } = protocol === 'https:' ? https() : http
  const place = { hostname: hostname.replace(/^\[|\]$/g, ''), port }
  return (outgoing, sink) => forwardHttp1((options) => request({ ...options, ...place }), outgoing, sink)
}
