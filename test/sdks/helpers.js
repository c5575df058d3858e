import { useCassette } from 'cassette-vcr'
import { expect } from 'vitest'
import { expectNoConnection } from '../support/servers.js'

/** `task` gets the key to use. Live, recording and replay with a dummy key must agree. Returns what was seen. */
export async function threeWays(server, task, options = {}) {
  const live = await task('made-up-real-key')
  expect(await useCassette('demo', options, () => task('made-up-real-key')), 'while recording').toEqual(live)
  await server.stop()
  const replay = () =>
    useCassette('demo', { ...options, record: 'none', failOnUnhandledRequest: true }, () => task('dummy'))
  expect(await expectNoConnection(replay), 'on replay').toEqual(live)
  return live
}

export const awsOptions = ({ url }, key = 'dummy') => ({
  endpoint: url,
  region: 'eu-west-1',
  forcePathStyle: true,
  credentials: { accessKeyId: 'made-up-id', secretAccessKey: key },
  maxAttempts: 1,
})
