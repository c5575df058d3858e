import { once } from 'node:events'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { CassetteReadError, configure, readCassette, useCassette } from 'cassette-vcr'
import { load } from 'js-yaml'
import { describe, expect, test } from 'vitest'
import { text } from '../support/clients.js'
import { cassetteOf, temporaryLibrary } from '../support/library.js'
import { node, runScript, start, writeScript } from '../support/processes.js'
import { seededRandom } from '../support/secrets.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()
const OLD = cassetteOf({ uri: 'http://localhost/old', body: 'old' })
const pathServer = () => startServer(({ url }, response) => response.end(url))
const addTo = (name, url) => useCassette(name, { record: 'new_episodes' }, () => text(url))

test.each(['new_episodes', 'all'])(
  'processes that record to one cassette under %s all keep their interactions',
  async (record) => {
    const PROCESSES = 6
    const waiting = []
    // Nobody is answered until all have inserted, so they all write at the same moment.
    const server = await startServer(({ url }, response) => {
      if (waiting.push(() => response.end(url)) === PROCESSES) for (const answer of waiting) answer()
    })
    library.write('demo', OLD)
    const script = writeScript(
      library.root,
      `await vcr.useCassette('demo', { record: '${record}' }, () => fetch('${server.url}/' + process.argv[2]))`,
    )
    const ids = Array.from({ length: PROCESSES }, (_, id) => `/${id}`)
    await Promise.all(ids.map((id) => node([script, id.slice(1)], { cwd: library.root })))
    expect(library.answers('demo').sort((a, b) => (a < b ? -1 : 1))).toEqual(record === 'all' ? ids : [...ids, 'old'])
    expect(library.files()).toEqual(['demo.yml'])
  },
)

describe('a lock', () => {
  test('that a dead process left does not block', async () => {
    const { child, done } = start(process.execPath, ['-e', ''])
    await done
    library.write('.demo.yml.lock', `${child.pid} ${os.hostname()}\n`)
    // In the future, so that its age cannot be what frees it.
    fs.utimesSync(library.file('.demo.yml.lock'), new Date(Date.now() + 1e6), new Date(Date.now() + 1e6))
    await addTo('demo', (await pathServer()).url)
    expect(library.files()).toEqual(['demo.yml'])
  })

  test('of another host is announced while the save waits for it', async () => {
    const server = await pathServer()
    const lock = library.write('.demo.yml.lock', '4242 build-agent-7\n')
    const script = writeScript(library.root, `await vcr.useCassette('demo', () => fetch('${server.url}/new'))`)
    const { child, done } = start(process.execPath, [script], { cwd: library.root })
    const notice = String(await once(child.stderr, 'data'))
    fs.rmSync(lock)
    expect(notice).toMatch(
      /Waiting for the lock .*\.demo\.yml\.lock, which process 4242 on build-agent-7 holds\. The save takes the lock over in \d+ s.* delete the lock file/,
    )
    expect([(await done).stderr, library.answers('demo')]).toEqual([notice, ['/new']])
  })

  test('that a running process holds is waited for', async () => {
    const server = await pathServer()
    const lock = library.write('.demo.yml.lock', `${process.pid} ${os.hostname()}\n`)
    const script = `vcr.insertCassette('demo'); await fetch('${server.url}/new'); fs.writeSync(1, 'ejecting'); await vcr.ejectCassette()`
    const { child, done } = start(
      process.execPath,
      [writeScript(library.root, `import fs from 'node:fs'\n${script}`)],
      { cwd: library.root },
    )
    await once(child.stdout, 'data')
    await new Promise((resolve) => setTimeout(resolve, 200))
    library.write('demo', OLD)
    fs.rmSync(lock)
    await done
    expect(library.answers('demo')).toEqual(['old', '/new'])
  })
})

test('a kill at any step of a write leaves the old file or the new one', async () => {
  const server = await pathServer()
  const script = writeScript(
    library.root,
    `import fs from 'node:fs'
     let steps = -1
     for (const name of ['writeSync', 'openSync', 'fchmodSync', 'fsyncSync', 'renameSync', 'unlinkSync']) {
       const real = fs[name]
       fs[name] = (...args) => (steps-- === 0 ? process.kill(process.pid, 'SIGKILL') : real(...args))
     }
     const vcr = await import('cassette-vcr')
     vcr.insertCassette('demo', { record: 'new_episodes' })
     await (await fetch('${server.url}/new')).text()
     steps = Number(process.argv[2])
     await vcr.ejectCassette()`,
    false,
  )
  const outcomes = new Set()
  for (let step = 0, signal = 'SIGKILL'; signal; step++) {
    library.write('demo', OLD)
    ;({ signal } = await node([script, String(step)], { cwd: library.root }))
    outcomes.add(`${signal}: ${library.answers('demo').join(' ')}`)
    await addTo('demo', `${server.url}/after`)
    expect(library.files()).toEqual(['demo.yml'])
  }
  expect([...outcomes]).toEqual(['SIGKILL: old', 'SIGKILL: old /new', 'null: old /new'])
})

test.skipIf(process.platform === 'win32')('the mode of a file and links to it are kept', async () => {
  const real = path.join(library.root, 'real.yml')
  fs.writeFileSync(real, OLD)
  fs.chmodSync(real, 0o664)
  fs.symlinkSync('../real.yml', library.file('demo'))
  await addTo('demo', (await pathServer()).url)
  expect([
    fs.readlinkSync(library.file('demo')),
    fs.statSync(real).mode & 0o777,
    readCassette(real).interactions.length,
  ]).toEqual(['../real.yml', 0o664, 2])
})

const EXIT_WITH_STUB = "process.getBuiltinModule('fs').writeSync = () => 0; process.exit(0)"

test.each(['', 'process.exit(0)', "throw new Error('crash')", EXIT_WITH_STUB])(
  'a process that ends with %j and a cassette in saves what was complete, and warns',
  async (ending) => {
    const server = await startServer(({ url }, response) => url === '/done' && response.end('done'))
    const hanging = ending ? `fetch('${server.url}/hanging')` : ''
    const { stderr } = await runScript(
      library.root,
      `vcr.insertCassette('demo')\n${hanging}\nawait (await fetch('${server.url}/done')).text()\n${ending}`,
    )
    expect(stderr).toContain('still inserted. Its complete interactions were saved.')
    expect(library.answers('demo')).toEqual(['done'])
  },
)

describe('seeded properties', () => {
  const PIECES = [
    ...'\n\n\n   \t\r\'"\\#:-|>%@`&*!?[]{},aZ09é✓\u0085\u00a0\u2028\ufeff\u001b\u007f'.split(''),
    '🌍',
    '---',
    '...',
    ': ',
    ' #',
    'null',
    'No',
    '1e3',
    '\r\n',
  ]
  const comparable = (interactions) => JSON.parse(JSON.stringify(interactions))

  function fillAtRandom(interaction, random) {
    const words = (most) => random.many(random.below(most), () => random.pick(PIECES)).join('')
    const bytes = () =>
      random.below(4) ? Buffer.from(words(12)) : Buffer.from(random.many(random.below(30), () => random.below(256)))
    const maybe = (make) => (random.below(3) === 0 ? make() : undefined)
    const { request, response } = interaction
    const Headers = request.headers.constructor
    const headers = () =>
      new Headers(
        random.many(random.below(6), () => [
          random.pick(['A', 'a', 'B', '7', 'No', '__proto__', '<<', 'chunks']),
          bytes().toString('latin1'),
        ]),
      )
    Object.assign(request, {
      uri: `http://a/${words(4)}x`,
      headers: headers(),
      body: bytes(),
      partial: maybe(() => true),
    })
    Object.assign(response, {
      status: 100 + random.below(900),
      statusText: bytes().toString('latin1'),
      headers: headers(),
      body: bytes(),
    })
    Object.assign(response, {
      trailers: maybe(headers),
      httpVersion: maybe(() => '1.0'),
      chunks: maybe(() => random.many(3, () => ({ size: random.below(9), delay: random.below(3) }))),
    })
    Object.assign(interaction, {
      latency: maybe(() => 1 + random.below(99)),
      unfinished: maybe(() => true),
      recordedAt: new Date(random.below(2e9) * 1000),
    })
    interaction.error = maybe(() => ({
      code: words(3),
      message: words(6),
      details: { port: 1, address: `x${words(3)}` },
    }))
  }

  test.each(['yaml', 'json', 'compressed'])('any interaction survives write and read as %s', async (serializeWith) => {
    const random = seededRandom(7)
    const server = await pathServer()
    const written = []
    const beforeRecord = (interaction) => {
      fillAtRandom(interaction, random)
      written.push(interaction)
    }
    configure({ redact: false })
    const file = await useCassette('demo', { serializeWith, hooks: { beforeRecord } }, async (cassette) => {
      for (let round = 0; round < 400; round++) await text(server.url)
      return cassette.path
    })
    expect(comparable(readCassette(file).interactions)).toEqual(comparable(written))
    // Any YAML reader must take it, not only our own with its mending.
    expect(
      serializeWith === 'yaml' ? load(library.read('demo').replaceAll('!!binary ', '')).http_interactions : written,
    ).toHaveLength(400)
  })

  test.each([
    ['ours', () => fs.readFileSync(new URL('../fixtures/format-version-1.yml', import.meta.url), 'utf8')],
    ['JSON', () => OLD.slice(4)],
    [
      'vcrpy',
      () =>
        "interactions:\n- request: &r {body: null, headers: {A: [b]}, method: GET, uri: 'http://a/'}\n  response:\n    body: {string: !!binary 'AAE='}\n    headers: [[Content-Encoding, [br]]]\n    status: {code: 200}\nversion: 1\n",
    ],
    [
      'go-vcr',
      () =>
        "version: 2\ninteractions:\n- request: {url: 'http://a/', method: GET}\n  response: {code: 200, status: 200 OK, duration: 1s, transfer_encoding: [chunked], trailer: {A: [b]}}\n",
    ],
    [
      'HAR',
      () =>
        JSON.stringify(
          {
            log: {
              entries: [
                {
                  startedDateTime: '2024-01-02',
                  timings: { wait: 1 },
                  request: {
                    method: 'GET',
                    url: 'http://a/',
                    headers: [{ name: 'a', value: 'b' }],
                    cookies: [],
                    postData: { params: [{ name: 'a', value: 'b' }] },
                  },
                  response: { status: 200, headers: [], content: { text: 'AAE=', encoding: 'base64' } },
                },
              ],
            },
          },
          null,
          1,
        ),
    ],
  ])('a mutated file (%s) gives a result or one of our errors', (_, source) => {
    const random = seededRandom(11)
    const outcomes = { read: 0, refused: 0 }
    const others = []
    for (let round = 0; round < 600; round++) {
      const tokens = source().split(/(?<=\W)|(?=\W)/)
      for (let edit = random.below(3); edit >= 0; edit--) {
        tokens.splice(
          random.below(tokens.length),
          random.below(4),
          random.pick([...PIECES, '[]', '{}', '*r', '&r', '!!set ', '!x ', '<<: ', '-1', random.pick(tokens), '']),
        )
      }
      try {
        readCassette(library.write('mutant', tokens.join('')))
        outcomes.read++
      } catch (error) {
        if (error instanceof CassetteReadError) outcomes.refused++
        else others.push([error.stack, tokens.join('')])
      }
    }
    expect(others).toEqual([])
    expect([outcomes.read > 10, outcomes.refused > 10]).toEqual([true, true])
  })
})
