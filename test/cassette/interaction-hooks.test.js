import { configure, useCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { text } from '../support/clients.js'
import { cassetteOf, temporaryLibrary } from '../support/library.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()

describe('interaction hooks', () => {
  test('beforeRecord edits and drops what is saved, and the caller sees the real response', async () => {
    const server = await startServer()
    configure({ hooks: { beforeRecord: ({ request }) => !request.uri.endsWith('/b') } })
    const beforeRecord = (interaction, cassette) => {
      if (interaction.request.uri.endsWith('/c')) interaction.ignore()
      interaction.response.body = `edited for ${cassette.name}`
      interaction.response.headers.set('X-Edited', 'yes')
    }
    const first = await useCassette('demo', { hooks: { beforeRecord } }, async () => [
      await text(`${server.url}/a`),
      await text(`${server.url}/b`),
      await text(`${server.url}/c`),
    ])
    expect(first[0]).toBe('1 GET /a')
    expect(library.answers('demo')).toEqual(['edited for demo'])
    const replayed = await useCassette('demo', () => fetch(`${server.url}/a`))
    expect([await replayed.text(), replayed.headers.get('x-edited')]).toEqual(['edited for demo', 'yes'])
  })

  test('beforePlayback edits and drops what is replayed, and the file keeps the original', async () => {
    const server = await startServer()
    library.write('demo', cassetteOf({ uri: `${server.url}/a`, body: 'a' }, { uri: `${server.url}/b`, body: 'b' }))
    const beforePlayback = ({ request, response }) => {
      response.body = 'changed'
      return request.uri.endsWith('/a')
    }
    const answers = await useCassette('demo', { record: 'new_episodes', hooks: { beforePlayback } }, async () => [
      await text(`${server.url}/a`),
      await text(`${server.url}/b`),
    ])
    expect(answers).toEqual(['changed', '1 GET /b'])
    expect(library.answers('demo')).toEqual(['a', 'b', '1 GET /b'])
  })

  test.each([
    [async () => {}, 'It must be synchronous'],
    [({ response }) => void (response.body = { a: 1 }), 'response.body must be a string or a Buffer'],
  ])('a beforeRecord that cannot work throws and writes nothing (%#)', async (beforeRecord, message) => {
    const server = await startServer()
    await expect(useCassette('demo', { hooks: { beforeRecord } }, () => text(server.url))).rejects.toThrow(message)
    expect(library.files()).toEqual([])
  })
})
