// Small projects that have the packed package installed, and a real runner to run them.
import { execFileSync, execSync } from 'node:child_process'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { afterAll, beforeAll } from 'vitest'
import { linkPackages, PROJECT } from './processes.js'

const { dependencies } = JSON.parse(fs.readFileSync(path.join(PROJECT, 'package.json'), 'utf8'))

export const RUNNERS = {
  vitest: ['node_modules/vitest/vitest.mjs', 'run'],
  jest: ['node_modules/jest/bin/jest.js', '--no-watchman'],
  mocha: ['node_modules/mocha/bin/_mocha', '--require', 'cassette-vcr/mocha'],
  cucumber: ['node_modules/@cucumber/cucumber/bin/cucumber.js'],
  playwright: ['node_modules/@playwright/test/cli.js', 'test'],
  node: ['--test', '--test-reporter=spec'],
}

export function writeFiles(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(folder, name)), { recursive: true })
    fs.writeFileSync(path.join(folder, name), content)
  }
}

/** Returns the function that installs the package into a folder. It is unpacked by hand, as npm would want a registry. */
export function packedPackage() {
  let scratch
  beforeAll(() => {
    scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'cassette-pack-'))
    // A copy without `prepare`: building again would take dist/ from under the other tests.
    const manifest = JSON.parse(fs.readFileSync(path.join(PROJECT, 'package.json'), 'utf8'))
    for (const name of manifest.files)
      fs.cpSync(path.join(PROJECT, name), path.join(scratch, name), { recursive: true })
    writeFiles(scratch, { 'package.json': JSON.stringify({ ...manifest, scripts: {} }) })
    execFileSync('tar', ['xzf', execSync('npm pack --silent', { cwd: scratch, encoding: 'utf8' }).trim()], {
      cwd: scratch,
    })
  })
  afterAll(() => fs.rmSync(scratch, { recursive: true }))

  return (folder, files) => {
    fs.cpSync(path.join(scratch, 'package'), path.join(folder, 'node_modules/cassette-vcr'), { recursive: true })
    linkPackages(
      folder,
      ...Object.keys(dependencies),
      'vitest',
      'jest',
      '@jest/globals',
      'mocha',
      '@cucumber/cucumber',
      '@playwright/test',
      'mock-fs',
    )
    writeFiles(folder, { 'package.json': '{}', ...files })
  }
}
