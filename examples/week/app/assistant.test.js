import assert from 'node:assert/strict'
import { before, describe, test } from 'cassette-vcr/node-test'
import { ask, logIn } from './assistant.js'

describe('assistant', () => {
  let token
  before(async () => {
    token = await logIn()
  })

  const expectAnswer = async (prompt) => assert.match(await ask(token, prompt), /^You asked/)

  test('greets', () => expectAnswer('Say hello'))
  test('sums up', () => expectAnswer('Sum up this week'))
  // New tests go here.
})
