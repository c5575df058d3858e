import { createHash } from 'node:crypto'
import { useCassette } from 'cassette-vcr'
import { expect } from 'vitest'
import { expectNoConnection } from '../support/servers.js'
import { describeError } from './clients.js'

/** Comparing large buffers byte by byte is slow, and so is printing them. */
export const digest = (bytes) =>
  bytes.length > 200 ? createHash('sha1').update(bytes).digest('hex') : bytes.toString('latin1')

export const withoutBoundary = ({ method, url, rawHeaders, headers, body }) => {
  const boundary = /boundary=(.*)/.exec(headers['content-type'])?.[1]
  const plain = (text) => (boundary ? text.replaceAll(boundary, 'BOUNDARY') : text)
  return {
    method,
    url,
    rawHeaders: rawHeaders.map(plain),
    body: digest(Buffer.from(plain(body.toString('latin1')), 'latin1')),
  }
}

/**
 * Runs `observe` while recording, live, and on replay with the server stopped. All three must see the same, and the
 * server must get the same requests with and without a cassette. Returns what was seen.
 */
export async function expectSameThreeWays(server, observe, options = { recordNetworkErrors: true }) {
  const attempt = () =>
    observe().then(
      (seen) => (Buffer.isBuffer(seen?.body) ? { ...seen, body: digest(seen.body) } : seen),
      (error) => ({ error: describeError(error) }),
    )
  const received = () => server?.requests?.splice(0).map(withoutBoundary)

  const recording = await useCassette('demo', options, attempt)
  const receivedRecording = received()
  const live = await attempt()
  expect(recording, 'while recording').toEqual(live)
  expect(receivedRecording, 'at the server').toEqual(received())

  await server?.stop()
  const strict = { ...options, record: 'none', allowUnusedInteractions: false, failOnUnhandledRequest: true }
  expect(await expectNoConnection(() => useCassette('demo', strict, attempt)), 'on replay').toEqual(live)
  return live
}
