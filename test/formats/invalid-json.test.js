// A JSON body that was laid out, and then made invalid by hand.
import { useCassette } from 'cassette-vcr'
import { expect, test } from 'vitest'
import { text } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()
const BODY = { name: 'Ada King', size: 98765, isAdmin: true }

async function edited(from, to) {
  const { url } = await startServer((_, response) => response.end(JSON.stringify(BODY)))
  await useCassette('demo', async () => (await text(`${url}/first`)) + (await text(url)))
  const file = library.read('demo')
  const at = file.lastIndexOf(from)
  library.write('demo', file.slice(0, at) + to + file.slice(at + from.length))
  return url
}

test.each([
  ['true', 'true,'],
  ['"Ada King"', 'Ada King"'],
  ['"Ada King"', '"Ada King'],
  ['"Ada King"', "'Ada King'"],
  ['Ada King', 'Ada\\ King'],
  ['98765', '1 2'],
  ['98765', '098765'],
  ['98765,', '98765'],
  ['98765', '[98765'],
  ['true', 'True'],
])('%s changed to %s is sent as it stands, with a warning, also after a save', async (from, to) => {
  const url = await edited(from, to)
  const expected = JSON.stringify(BODY, null, 2).replace(from, to)
  const line =
    library
      .read('demo')
      .split('\n')
      .findLastIndex((each) => each.includes('string: |')) + 1
  await useCassette('demo', { record: 'new_episodes' }, () => text(`${url}/new`))
  expect(library.warnings).toEqual([expect.stringMatching(`Entry #2: in line ${line}, .*is not valid JSON`)])
  expect(await useCassette('demo', () => text(url))).toBe(expected)
  // A comment makes the general parser read the file.
  library.write('demo', `# Edited\n${library.read('demo')}`)
  expect(library.answers('demo')).toEqual([JSON.stringify(BODY), expected, JSON.stringify(BODY)])
})

test('a valid edit is put on one line, with no warning', async () => {
  const url = await edited('98765', '[ -1.5E+3, null, false, "\\u00e9 \\"\\\\", { } ]')
  expect(await useCassette('demo', () => text(url))).toContain('"size":[-1.5E+3,null,false,"\\u00e9 \\"\\\\",{}],')
  expect(library.warnings).toEqual([])
})
