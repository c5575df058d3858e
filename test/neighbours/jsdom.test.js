// jest-environment-jsdom has other globals than Node, and resolves packages to their browser builds.
import fs from 'node:fs'
import path from 'node:path'
import { expect, test } from 'vitest'
import { WebSocketServer } from 'ws'
import { temporaryLibrary } from '../support/library.js'
import { node, PROJECT } from '../support/processes.js'
import { packedPackage } from '../support/projects.js'
import { startServer } from '../support/servers.js'

const library = temporaryLibrary()
const install = packedPackage()
const installed = (...parts) => path.join(PROJECT, 'node_modules', ...parts)

const TESTS = `
  const { stubRequest, useCassette } = require('cassette-vcr')
  const get = (url) => new Promise((resolve, reject) => {
    const xhr = Object.assign(new XMLHttpRequest(), { onload: () => resolve(xhr.responseText), onerror: reject })
    xhr.open('GET', url)
    xhr.send()
  })
  test('a large body', () => useCassette('large', async () => expect(await get('/large')).toHaveLength(1500000)))
  test('a redirect that nobody awaits', () => useCassette('redirect', () => void get('/moved')))
  test('a stub with a predicate, for an IPv6 host too', () => useCassette('stubbed', async () => {
    stubRequest('get', 'http://[::1]:1/')
    stubRequest('get', (url) => url.pathname === '/stubbed').toReturn({ body: 'ok' })
    expect(await get('/stubbed')).toBe('ok')
  }))
  test('a WebSocket', () => useCassette('socket', async () => {
    const socket = new WebSocket(location.origin.replace('http', 'ws'))
    socket.onopen = () => socket.send('hello')
    expect((await new Promise((resolve) => (socket.onmessage = resolve))).data).toBe('hello')
    expect((await new Promise((resolve) => (socket.onclose = resolve))).reason).toBe('bye')
  }))`

test.each(['', '29'])(
  'Jest %s records and replays under jsdom',
  async (version) => {
    const server = await startServer(({ url }, response) =>
      url === '/moved'
        ? response.writeHead(302, { Location: '/here' }).end()
        : response.end(url === '/large' ? 'é'.repeat(1.5e6) : url),
    )
    new WebSocketServer({ server: server.server }).on('connection', (socket) =>
      socket.on('message', (/** @type {Buffer} */ data) => socket.send(String(data), () => socket.close(1000, 'bye'))),
    )
    const jest = {
      testEnvironment: installed(`jest-environment-jsdom${version}`),
      testEnvironmentOptions: { url: server.url },
      transform: {},
    }
    install(library.root, { 'package.json': JSON.stringify({ jest }), 'a.test.js': TESTS })
    for (const mode of ['once', 'none']) {
      const { code, stderr } = await node([installed(`jest${version}`, 'bin/jest.js'), '--no-watchman'], {
        cwd: library.root,
        env: { CASSETTE_RECORD: mode },
      })
      expect([code, stderr.includes('CassetteWarning')], stderr).toEqual([0, false])
      await server.stop()
      // So that js-yaml reads it.
      fs.appendFileSync(library.file('socket'), '# edited\n')
    }
    expect([library.files(), library.answers('redirect')]).toEqual([
      ['large.yml', 'redirect.yml', 'socket.yml'],
      ['', '/here'],
    ])
  },
  120_000,
)
