import fs from 'node:fs'
import path from 'node:path'
import { expect, test } from 'vitest'
import { PROJECT } from './support/processes.js'

// docs/architecture.md says what each folder is for. Every folder may import support/.
const CORE = ['http', 'matching', 'secrets', 'formats', 'library']
const MAY_IMPORT = {
  support: [],
  http: [],
  matching: ['http'],
  secrets: ['http'],
  formats: ['http'],
  library: ['http', 'formats'],
  cassette: CORE,
  stubs: ['http', 'matching'],
  drift: ['http', 'matching', 'secrets'],
  deck: [...CORE, 'cassette', 'stubs'],
  transport: ['http'],
  runners: [...CORE, 'cassette', 'stubs', 'deck', 'transport', 'wiring.ts'],
  cli: [...CORE, 'cassette', 'stubs', 'drift', 'deck', 'transport', 'runners'],
}

const SOURCE = path.join(PROJECT, 'src')
const imports = fs
  .readdirSync(SOURCE, { recursive: true })
  .filter((file) => file.endsWith('.ts') && file.includes(path.sep))
  .flatMap((file) =>
    Array.from(
      fs.readFileSync(path.join(SOURCE, file), 'utf8').matchAll(/(?:from |import |import\(|require\()'([^']+)'/g),
      ([, target]) => ({
        file,
        folder: file.split(path.sep)[0],
        target: target.startsWith('.') ? path.join(path.dirname(file), target).split(path.sep)[0] : target,
        isOwn: target.startsWith('.'),
      }),
    ),
  )

test('each folder imports only what it may', () => {
  const own = imports.filter(({ isOwn }) => isOwn)
  expect(own.length).toBeGreaterThan(100)
  expect(own.filter(({ folder, target }) => ![folder, 'support', ...MAY_IMPORT[folder]].includes(target))).toEqual([])
})

test('only the transport touches the network', () => {
  const network = imports.filter(({ target }) => /^node:(?:net|tls|http|http2|diagnostics_channel)$/.test(target))
  expect([...new Set(network.map(({ folder }) => folder))]).toEqual(['transport'])
})

test('values, matching, secrets and formats do no I/O', () => {
  const pure = ['http', 'matching', 'secrets', 'formats', 'drift']
  expect(
    imports.filter(({ folder, target }) => pure.includes(folder) && /^node:(?:fs|child_process)/.test(target)),
  ).toEqual([])
})
