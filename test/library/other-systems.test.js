// What Windows and macOS do to files. scripts/check-windows.js runs the real node.exe.
import { useCassette } from 'cassette-vcr'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { nodeRequest, text } from '../support/clients.js'
import { cassetteOf, recordThenReplay, temporaryLibrary } from '../support/library.js'
import { runScript } from '../support/processes.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()

async function recordWhileHeld(call, suffix, code, times) {
  const { url } = await startServer()
  library.write('demo', cassetteOf({ uri: url, body: 'old' }))
  const source = `import fs from 'node:fs'\nimport { createRequire } from 'node:module'
    let [left, real] = [${times}, fs.${call}]
    fs.${call} = (file, ...rest) => {
      if (String(file).endsWith('${suffix}') && left-- > 0) throw Object.assign(new Error('held'), { code: '${code}' })
      return real(file, ...rest)
    }
    await createRequire(import.meta.url)('cassette-vcr').useCassette('demo', { record: 'all' }, () => fetch('${url}'))`
  return await runScript(library.root, source, { importsPackage: false })
}

test.each([
  ['renameSync', '.tmp', 'EPERM'],
  ['renameSync', '.tmp', 'EBUSY'],
  ['openSync', '.lock', 'EPERM'],
  ['unlinkSync', '.lock', 'EBUSY'],
])('%s of a %s file is tried again after %s', async (...failure) => {
  const { code } = await recordWhileHeld(...failure, 3)
  expect([code, library.files(), library.answers('demo')]).toEqual([0, ['demo.yml'], ['1 GET /']])
})

test('a file that stays held gives an error, and is unchanged', async () => {
  const { stderr } = await recordWhileHeld('renameSync', '.tmp', 'EBUSY', Infinity)
  expect(stderr).toContain('another program holds the file')
  expect([library.files(), library.answers('demo')]).toEqual([['demo.yml'], ['old']])
})

test.each([
  ['NFC', 'NFD'],
  ['NFD', 'NFC'],
])('a file that is named in %s is found by its name in %s', async (stored, asked) => {
  library.write('café'.normalize(stored), cassetteOf({ uri: 'http://localhost/', body: 'found' }))
  expect(await useCassette('café'.normalize(asked), { record: 'none' }, () => text('http://localhost/'))).toBe('found')
})

test.each(['yaml', 'json'])('a checkout of %s with CRLF replays the same bytes', async (serializeWith) => {
  const piece = fc.constantFrom('a', '\n', '\r\n', '\r', ' ', '{"a":[1,{"b":2}]}')
  const bodies = fc
    .sample(fc.array(piece, { maxLength: 5 }), { seed: 1, numRuns: 100 })
    .map((pieces) => pieces.join(''))
  const server = await startServer(({ url }, response) => response.end(bodies[url.slice(1)]))
  const askAll = async () => {
    const answers = []
    for (const index of bodies.keys()) answers.push(String((await nodeRequest(`${server.url}/${index}`)).body))
    return answers
  }
  await recordThenReplay(server, askAll, { serializeWith })
  library.edit(library.files()[0], '\n', '\r\n')
  expect(await useCassette('demo', { serializeWith }, askAll)).toEqual(bodies)
})
