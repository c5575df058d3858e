// The runners that `cassette init` knows. Those that take more than a few lines have a file of their own.
import { jest } from './jest.ts'
import { mocha } from './mocha.ts'
import { nodeTest } from './node-test.ts'
import { checkReporterFlags, isOutOfReach, namesOf, SUMMARY, type Runner } from './runner.ts'
import { commandsOf, configsOf, type ScriptCommand } from './scripts.ts'
import type { Setup } from './setup.ts'
import type { Addition } from './source.ts'
import { vitest } from './vitest.ts'
import { joinWebServers } from './web-server.ts'

const testCommands = (setup: Setup, program: RegExp): ScriptCommand[] =>
  commandsOf(setup, program).filter(({ words }) => words[1]?.text === 'test')

const PLAYWRIGHT_CONFIGS = namesOf('playwright.config', 'ts js mts mjs cts cjs')
const PLAYWRIGHT_TEMPLATE = "import { defineConfig } from '@playwright/test'\n\nexport default defineConfig({})\n"
const PLAYWRIGHT_REPORTER: Addition = {
  keys: ['reporter'],
  entry: 'cassette-vcr/playwright/reporter',
  item: "['cassette-vcr/playwright/reporter']",
  defaults: ["[process.env.CI ? 'dot' : 'list']"],
  hasTuples: true,
}

const playwright: Runner = {
  name: 'Playwright',
  command: 'npx playwright test',
  isUsed: (setup) =>
    setup.dependency('@playwright/test') ?? testCommands(setup, /^playwright$/)[0] ?? setup.find(...PLAYWRIGHT_CONFIGS),
  setUp(setup) {
    const commands = testCommands(setup, /^playwright$/)
    for (const named of configsOf(setup, commands, '--config', '-c')) {
      // Playwright's --config may also name the folder that has the file.
      const found = setup.find(...PLAYWRIGHT_CONFIGS.map((name) => `${named ?? '.'}/${name}`)) ?? named
      if (isOutOfReach(setup, found, [PLAYWRIGHT_REPORTER])) continue
      setup.addToList(found ?? 'playwright.config.mjs', SUMMARY, PLAYWRIGHT_REPORTER, { template: PLAYWRIGHT_TEMPLATE })
      if (found) joinWebServers(setup, found)
    }
    checkReporterFlags(setup, commands, '--reporter', PLAYWRIGHT_REPORTER.entry)
    setup.byHand(
      "In each test file that needs cassettes, import from 'cassette-vcr/playwright' in place of '@playwright/test'.",
      "import { expect, test } from 'cassette-vcr/playwright'",
    )
  },
}

const cucumber: Runner = {
  name: 'Cucumber',
  command: 'npx cucumber-js',
  isUsed: (setup) => setup.dependency('@cucumber/cucumber') ?? commandsOf(setup, /^cucumber-js$/)[0],
  setUp: (setup) =>
    setup.byHand(
      'Add this to the support code of Cucumber, before your own hooks, and tag scenarios with @cassette.',
      "import 'cassette-vcr/cucumber'",
    ),
}

const bun: Runner = {
  name: 'Bun',
  command: 'bun test',
  isUsed: (setup) =>
    testCommands(setup, /^bun$/)[0] ??
    (!setup.manifest['scripts'] ? setup.find('bun.lock', 'bun.lockb', 'bunfig.toml') : undefined),
  setUp: (setup) =>
    setup.byHand(
      "In each test file that needs cassettes, import these from 'cassette-vcr/bun' in place of 'bun:test'.",
      "import { describe, test } from 'cassette-vcr/bun'",
    ),
}

export const DENO_CONFIGS = ['deno.json', 'deno.jsonc']

const deno: Runner = {
  name: 'Deno',
  command: 'deno test --allow-read --allow-write --allow-env --allow-net',
  isUsed: (setup) => testCommands(setup, /^deno$/)[0] ?? setup.find(...DENO_CONFIGS),
  setUp: (setup) =>
    setup.byHand(
      'In each test file that needs cassettes, use this function in place of Deno.test.',
      "import { test } from 'cassette-vcr/deno'",
    ),
}

export const RUNNERS = [vitest, jest, nodeTest, mocha, playwright, cucumber, bun, deno]
