// Installs the package beside old test runners, and runs the tests of each integration with them.
import assert from 'node:assert/strict'
import { execFileSync, spawnSync } from 'node:child_process'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { fileURLToPath } from 'node:url'
import { tarballIn } from './tarball.js'

const project = fileURLToPath(new URL('..', import.meta.url))
const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'cassette-runners-'))

// The short run has the tests that depend most on a runner's private parts.
const FILES = process.argv.includes('--all') ? [''] : ['every-runner', 'verdicts', 'jest.test']

const SUPPORTED = [
  { packages: ['vitest@3.0.0', 'jest@28', 'mocha@9'], tests: 'Vitest|Jest|Mocha' },
  { packages: ['vitest@4.0'], tests: 'Vitest(?!, by import)' },
  { packages: ['@playwright/test@1.51'], tests: 'over http,|SOCKS|a retry|prune', where: ['--mode', 'browser'] },
]
const TOO_OLD = [
  { name: 'vitest', version: 2, command: ['vitest/vitest.mjs', 'run'], source: "import 'cassette-vcr/vitest'" },
  { name: 'mocha', version: 8, command: ['mocha/bin/_mocha', 'a.test.js'], source: "require('cassette-vcr/mocha')" },
]

function install(...packages) {
  const folder = fs.mkdtempSync(path.join(scratch, 'app-'))
  fs.writeFileSync(path.join(folder, 'package.json'), '{ "private": true }')
  execFileSync('npm', ['install', '--no-audit', '--no-fund', '--loglevel=error', ...packages], {
    cwd: folder,
    stdio: 'inherit',
  })
  return folder
}

try {
  const tarball = tarballIn(scratch)
  for (const { packages, tests, where = FILES.map((name) => `test/runners/${name}`) } of SUPPORTED) {
    execFileSync(process.execPath, ['node_modules/vitest/vitest.mjs', 'run', ...where, '-t', tests], {
      cwd: project,
      env: { ...process.env, RUNNERS_FROM: install(tarball, ...packages) },
      stdio: 'inherit',
    })
  }
  const cwd = install(tarball, ...TOO_OLD.map(({ name, version }) => `${name}@${version}`))
  for (const { name, version, command, source } of TOO_OLD) {
    fs.writeFileSync(path.join(cwd, 'a.test.js'), source)
    const { stdout, stderr } = spawnSync(process.execPath, [`node_modules/${command[0]}`, command[1]], {
      cwd,
      encoding: 'utf8',
    })
    assert.match(stdout + stderr, new RegExp(`needs ${name} \\d+ or later, and found ${version}\\.`))
  }
  console.log('Runners that are too old are told so.')
} finally {
  fs.rmSync(scratch, { recursive: true, force: true })
}
