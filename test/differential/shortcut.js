import net from 'node:net'
import tls from 'node:tls'
import { requestHistory, resetStubs, useCassette } from 'cassette-vcr'
import { expect, vi } from 'vitest'
import { expectSameThreeWays, withoutBoundary } from './compare.js'

/** Taken before any cassette is in, so it knows no shortcut. */
export const fetchThroughSocket = fetch

/** The long way asks for a connection, though only a virtual one. */
export async function takesShortcut(task) {
  const spies = [vi.spyOn(net, 'connect'), vi.spyOn(tls, 'connect')]
  try {
    await task()
    return spies.every((spy) => spy.mock.calls.length === 0)
  } finally {
    for (const spy of spies) spy.mockRestore()
  }
}

const comparable = ({ method, uri, headers, body }) =>
  withoutBoundary({ method, url: uri, rawHeaders: [...headers].flat(), headers: Object.fromEntries(headers), body })

/**
 * `observe(send)` must see the same live, while recording, and on replay by the shortcut and through a socket. The two
 * replays must also make the same requests. Returns what was seen.
 */
export async function expectSameBothWays(server, observe, options = {}) {
  const live = await expectSameThreeWays(server, () => observe(fetch), options)
  const requests = []
  for (const isShort of [true, false]) {
    resetStubs()
    await useCassette('demo', { ...options, record: 'none', allowUnusedInteractions: false }, async () => {
      const replay = async () => expect(await observe(isShort ? fetch : fetchThroughSocket)).toEqual(live)
      expect(await takesShortcut(replay), 'takes the shortcut').toBe(isShort)
      requests.push(requestHistory().map(comparable))
    })
  }
  expect(requests[0]).toEqual(requests[1])
  return live
}
