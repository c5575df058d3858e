// Playwright projects that run in the Chromium on the PATH, or in the one that CHROMIUM names.
import fs from 'node:fs'
import path from 'node:path'
import { stripVTControlCharacters } from 'node:util'
import { expect, vi } from 'vitest'
import { runnerHelpers } from '../runners/helpers.js'
import { temporaryLibrary } from '../support/library.js'
import { packedPackage, RUNNERS, writeFiles } from '../support/projects.js'

export const CHROMIUM =
  process.env.CHROMIUM ??
  process.env.PATH.split(path.delimiter)
    .map((folder) => path.join(folder, 'chromium'))
    .find((file) => fs.existsSync(file))
if (!CHROMIUM) throw new Error('These tests need Chromium. Install it, or name it in CHROMIUM.')

/** No name resolves, so whatever Chromium does by itself stays on this machine. */
export const LAUNCH = {
  executablePath: CHROMIUM,
  args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost'],
}

const IMPORTS = `
  import fs from 'node:fs'
  import * as vcr from 'cassette-vcr'
  const { expect, test } = await import(process.env.TEST_FROM ?? 'cassette-vcr/playwright')
  const { API, OTHER } = process.env
  const saw = (name, value) => fs.appendFileSync('seen.jsonl', JSON.stringify([name, value]) + '\\n')
`

export function browserProject() {
  vi.setConfig({ testTimeout: 240_000 })
  const library = temporaryLibrary()
  const install = packedPackage()
  const { runIn, stems } = runnerHelpers(library)

  /** `seen` has what the tests gave to `saw`. */
  async function run(env = {}, ...args) {
    const file = path.join(library.root, 'seen.jsonl')
    fs.writeFileSync(file, '')
    const result = await runIn([...RUNNERS.playwright, ...args], { NO_COLOR: undefined, ...env })
    const lines = fs.readFileSync(file, 'utf8').split('\n').filter(Boolean)
    return {
      ...result,
      output: stripVTControlCharacters(result.output),
      seen: Object.fromEntries(lines.map((line) => JSON.parse(line))),
    }
  }

  async function pass(env, ...args) {
    const result = await run(env, ...args)
    expect(result.code, result.output).toBe(0)
    expect(result.output).not.toContain('Warning')
    return result.seen
  }

  const rewrite = (spec) => writeFiles(library.root, { 'shop.spec.mjs': IMPORTS + spec })

  function write(spec, { use, launchOptions, ...config } = {}) {
    const all = { workers: 1, reporter: 'line', timeout: 20_000, ...config }
    install(library.root, {
      'playwright.config.mjs': `export default ${JSON.stringify({ ...all, use: { launchOptions: { ...LAUNCH, ...launchOptions }, ...use } })}`,
    })
    rewrite(spec)
  }

  const allText = () => library.files().map(library.read).join('\n')
  const allUris = () => library.files().flatMap((file) => library.interactions(file).map(({ request }) => request.uri))

  return { library, install, stems, runIn, run, pass, write, rewrite, allText, allUris, launchOptions: LAUNCH }
}
