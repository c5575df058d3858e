import { useCassette } from 'cassette-vcr'
import { expect, test } from 'vitest'
import { rejection } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { startServer } from '../support/servers.js'

temporaryLibrary()
const FILE = 'abcdefghijklmnopqrstuvwxyz'

/** Records `ranges`, and returns the function that replays others. */
async function recorded(ranges, options = {}) {
  const server = await startServer(({ headers }, response) => {
    const [, first, last] = /(\d+)-(\d+)?/.exec(headers.range ?? '') ?? []
    if (!first) return response.end(FILE)
    const part = FILE.slice(Number(first), Number(last ?? FILE.length) + 1)
    const range = `bytes ${first}-${Number(first) + part.length - 1}/${FILE.length}`
    return response.writeHead(206, { 'Content-Range': range, 'Content-Length': part.length }).end(part)
  })
  const get = async (range) => {
    const response = await fetch(server.url, range ? { headers: { range: `bytes=${range}` } } : {})
    return [response.headers.get('content-range'), await response.text()]
  }
  const run = (wanted) => useCassette('ranges', options, () => Promise.all(wanted.map(get)))
  await run(ranges)
  await server.stop()
  return run
}

test('the parts of one URL get their own bytes, in any order', async () => {
  const replay = await recorded(['0-2', '3-5', undefined])
  expect(await replay([undefined, '3-5', '0-2'])).toEqual([
    [null, FILE],
    ['bytes 3-5/26', 'def'],
    ['bytes 0-2/26', 'abc'],
  ])
})

test.each(['10-12', '1-', undefined])('a part is no answer to the range %s', async (range) => {
  const replay = await recorded(['0-2'], { allowPlaybackRepeats: true })
  expect((await rejection(replay([range]))).message).toMatch(/header range differs[^]*recorded: bytes=0-2/)
})

test('with repeats, an open range is cut from one that starts earlier', async () => {
  const replay = await recorded(['20-'], { allowPlaybackRepeats: true })
  expect(await replay(['23-', '20-'])).toEqual([
    ['bytes 23-25/26', 'xyz'],
    ['bytes 20-25/26', 'uvwxyz'],
  ])
  for (const outside of ['19-', '26-'])
    expect((await rejection(replay([outside]))).message).toContain('header range differs')
})

test('without repeats, another open range is a miss', async () => {
  const replay = await recorded(['20-'])
  expect((await rejection(replay(['23-']))).message).toContain('header range differs')
})
