// TypeScript, because Node 20 needs `await using` compiled.
import { currentCassette, insertCassette } from 'cassette-vcr'
import { expect, test } from 'vitest'
import { text } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()

test('await using ejects at the end of the block', async () => {
  const server = await startServer()
  {
    await using cassette = insertCassette('disposed')
    await text(server.url)
    expect(currentCassette()).toBe(cassette)
  }
  expect(currentCassette()).toBeUndefined()
  expect(library.answers('disposed')).toEqual(['1 GET /'])
})
