// Projects that use the heavy packages of test/frameworks. They are made below that folder, as Next's bundler wants.
import fs from 'node:fs'
import path from 'node:path'
import { stripVTControlCharacters } from 'node:util'
import { readCassette } from 'cassette-vcr'
import { afterAll, beforeAll, vi } from 'vitest'
import { node, PROJECT } from '../support/processes.js'
import { packedPackage, writeFiles } from '../support/projects.js'

export const FRAMEWORKS = path.join(PROJECT, 'test/frameworks')

export function frameworkProject() {
  vi.setConfig({ testTimeout: 300_000 })
  const install = packedPackage()
  const project = {
    write: (files) => writeFiles(project.root, files),
    remove: (name) => fs.rmSync(path.join(project.root, name), { recursive: true, force: true }),
    async run(args, env) {
      const { code, stdout, stderr } = await node(args, {
        cwd: project.root,
        env: { NEXT_TELEMETRY_DISABLED: '1', NO_COLOR: undefined, ...env },
      })
      return { code, output: stripVTControlCharacters(stdout + stderr) }
    },
    /** The paths that each cassette has, by the title of its test. */
    cassettes() {
      const library = path.join(project.root, 'cassettes')
      const files = fs.readdirSync(library, { recursive: true }).filter((file) => file.endsWith('.yml'))
      const pathsIn = (file) =>
        readCassette(path.join(library, file)).interactions.map(({ request }) =>
          request.uri.replace(/^\w+:\/\/[^/]+/, ''),
        )
      return Object.fromEntries(
        files.map((file) => [file.replace(/-\w{8}\.yml$/, '').replace(/^[^/]+\//, ''), pathsIn(file)]),
      )
    },
    text: (name) => fs.readFileSync(path.join(project.root, name), 'utf8'),
  }
  beforeAll(() => {
    if (!fs.existsSync(path.join(FRAMEWORKS, 'node_modules')))
      throw new Error('Run these tests with npm run test:browser.')
    project.root = fs.mkdtempSync(path.join(FRAMEWORKS, 'scratch-'))
    install(project.root, { 'package.json': '{ "type": "module" }' })
    // The browser provider has to find the same copy of Vitest as the tests.
    fs.unlinkSync(path.join(project.root, 'node_modules/vitest'))
  })
  afterAll(() => fs.rmSync(project.root, { recursive: true, force: true }))
  return project
}
