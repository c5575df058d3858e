import { configure, ejectCassette, insertCassette, useCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { post, rejection, text } from '../support/clients.js'
import { cassetteOf, recordThenReplay, temporaryLibrary } from '../support/library.js'
import { ENCODINGS, expectNoTrace } from '../support/secrets.js'
import { sleep, startServer } from '../support/servers.js'
import { echoServer, everythingWritten, okServer, REAL, STRICT } from './helpers.js'

const library = temporaryLibrary()
const everything = everythingWritten(library)

describe('a registered secret', () => {
  const SECRET = 'sé/cret+val=ue 9Zq'
  const OTHER = 'dümmy/+='

  test.each(Object.entries(ENCODINGS))('%s, goes and is restored', async (name, encode) => {
    const server = await startServer((_, response, body) => response.end(body))
    const { replayed } = await recordThenReplay(
      server,
      (phase) => {
        const secret = phase === 'record' ? SECRET : OTHER
        configure({ filterSensitiveData: { '<KEY>': secret } })
        return post(server.url, `before ${encode(secret)} after`)
      },
      name === 'form-encoded' ? {} : STRICT,
    )
    expectNoTrace(everything(), SECRET)
    const restored = replayed.slice('before '.length, -' after'.length)
    const decodings = [
      restored,
      decodeURIComponent(decodeURIComponent(restored)),
      String(Buffer.from(decodeURIComponent(restored), 'base64')),
    ]
    expect(decodings).toContainEqual(expect.stringContaining(OTHER))
  })

  test.each([8, 12, 13, 14, 15, 16, 17])(
    'of %i characters goes from base64 that holds nothing else',
    async (length) => {
      const secret = 'Zq7-made-up-Key-91'.slice(0, length)
      configure({ filterSensitiveData: { '<KEY>': secret } })
      const server = await startServer((_, response) => response.end(`it is ${btoa(secret)}`))
      await useCassette('demo', () => text(server.url))
      expect(atob(library.answers('demo')[0].slice('it is '.length))).toBe('<KEY>')
    },
  )

  test('in a path, a query and a header', async () => {
    const server = await okServer()
    const send = (phase) => {
      const secret = phase === 'record' ? SECRET : OTHER
      configure({ filterSensitiveData: { '<KEY>': () => secret } })
      return text(`${server.url}/${encodeURIComponent(secret)}?${new URLSearchParams({ k: secret })}`, {
        headers: { 'X-Custom': secret },
      })
    }
    expect((await recordThenReplay(server, send, STRICT)).replayed).toBe('ok')
    const { uri, headers } = library.interactions('demo')[0].request
    expect([uri, headers.get('x-custom')]).toEqual([`${server.url}/%3CKEY%3E?k=%3CKEY%3E`, '<KEY>'])
    expectNoTrace(everything(), SECRET)
  })

  test('split over two chunks of a stream', async () => {
    configure({ filterSensitiveData: { '<KEY>': SECRET } })
    const server = await startServer(async (_, response) => {
      response.setHeader('Content-Type', 'text/event-stream')
      for (const piece of [`data: ${SECRET.slice(0, 7)}`, `${SECRET.slice(7)}\n\n`, 'data: end\n\n'])
        await sleep(20).then(() => response.write(piece))
      response.end()
    })
    const { replayed } = await recordThenReplay(server, async () => {
      const chunks = []
      for await (const chunk of (await fetch(server.url)).body) chunks.push(Buffer.from(chunk).toString())
      return chunks
    })
    expect(replayed.join('')).toBe(`data: ${SECRET}\n\ndata: end\n\n`)
    expect(replayed.at(-1)).toMatch(/data: end\n\n$/)
    expect(library.read('demo')).toContain('data: <KEY>\n')
  })

  test('unset and empty ones are skipped, and then match anything', async () => {
    const server = await echoServer()
    const { replayed } = await recordThenReplay(server, (phase) => {
      configure({
        filterSensitiveData: {
          '<A>': undefined,
          '<B>': '',
          '<C>': () => null,
          '<KEY>': phase === 'record' ? 'abc123' : undefined,
        },
      })
      return text(`${server.url}/bot${phase === 'record' ? 'abc123' : 'undefined'}/me`)
    })
    expect(library.read('demo').match(/<\w+>/g)).toEqual(['<KEY>', '<KEY>'])
    expect(JSON.parse(replayed).url).toBe('/botundefined/me')
  })

  test('overlapping ones both go', async () => {
    configure({
      filterSensitiveData: { '<SHORT>': 'alpha-beta', '<LONG>': 'alpha-beta-gamma', '<NEXT>': 'gamma-delta' },
    })
    const server = await startServer((_, response) =>
      response.end('alpha-beta alpha-beta-gamma alpha-beta-gamma-delta'),
    )
    await useCassette('demo', () => text(server.url))
    expect(library.answers('demo')).toEqual(['<SHORT> <LONG> <LONG><NEXT>'])
  })

  test('that is a JSON number keeps the JSON valid, and comes back as a number', async () => {
    configure({ filterSensitiveData: { '<PIN>': 4711 } })
    const body = '{"pin":4711,"id":9947110,"text":"is 4711"}'
    const server = await startServer((_, response) => response.end(body))
    expect((await recordThenReplay(server, () => text(server.url))).replayed).toBe(body)
    expect(JSON.parse(library.answers('demo')[0])).toEqual({
      pin: 'NUMBER:<PIN>',
      id: 9947110,
      text: 'is <PIN>',
    })
  })

  test('that is registered after the insert also goes from metadata and earlier episodes', async () => {
    const server = await okServer()
    library.write('demo', cassetteOf({ uri: 'http://localhost/', body: `old ${SECRET}` }))
    insertCassette('demo', { record: 'new_episodes', metadata: { note: SECRET } })
    await text(server.url)
    configure({ filterSensitiveData: { '<KEY>': SECRET } })
    await ejectCassette()
    expectNoTrace(library.read('demo'), SECRET)
  })

  test('a function that fails saves nothing', async () => {
    const server = await startServer((_, response) => response.end(`${REAL} is no JSON`))
    configure({ filterSensitiveData: { '<KEY>': ({ response }) => JSON.parse(response.body).key } })
    const { message } = await rejection(useCassette('demo', () => text(server.url)))
    expect([message, library.files()]).toEqual([expect.stringContaining("filterSensitiveData['<KEY>'] failed"), []])
    expect(message).not.toContain(REAL.slice(0, 6))
  })
})
