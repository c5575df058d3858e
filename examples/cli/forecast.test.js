import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { assertRequested, stubRequest } from 'cassette-vcr'
import { test } from 'cassette-vcr/node-test'

const forecast = (...cities) => spawnSync('node', ['forecast.js', ...cities], { encoding: 'utf8' })

await test('prints a line for each city', () => {
  assert.equal(forecast('oslo', 'lisbon').stdout, 'oslo: -3 °C\nlisbon: 17 °C\n')
  assertRequested('get', /forecast/, { times: 2 })
})

await test('fails when the service is down', () => {
  stubRequest('get', /forecast/).toReturn({ status: 503 })
  const { status, stderr } = forecast('oslo')
  assert.deepEqual([status, stderr], [1, 'oslo: the service answered 503\n'])
})
