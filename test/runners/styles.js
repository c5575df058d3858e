import { RUNNERS } from '../support/projects.js'
import { CJS, ESM } from './helpers.js'

/** How each runner's users write the same tests. `suite` declares one with cassette options.
 * `releasedName` is what the first release called test t of suite s in packages/a, when run from above it. */
export const STYLES = {
  'Vitest, by import': {
    args: RUNNERS.vitest,
    file: 'test/a.test.mjs',
    releasedName: 'packages/a/test/a_test/s/t-1e582979',
    head: `${ESM}import { describe, test as it } from 'cassette-vcr/vitest'\nimport { afterAll, afterEach, beforeAll, beforeEach } from 'vitest'
      const suite = (title, cassette, body) => describe(title, { cassette }, body)`,
    filter: ['-t', 'kept'],
  },
  'Vitest, by set-up file': {
    args: [...RUNNERS.vitest, '--pool=threads'],
    files: { 'vitest.config.mjs': "export default { test: { setupFiles: ['cassette-vcr/vitest/setup'] } }" },
    file: 'test/a.test.mjs',
    releasedName: 'packages/a/test/a_test/s/t-1e582979',
    head: `${ESM}import { describe } from 'cassette-vcr/vitest'\nimport { afterAll, afterEach, beforeAll, beforeEach, it } from 'vitest'
      const suite = (title, cassette, body) => describe(title, { cassette }, body)`,
    filter: ['-t', 'kept'],
  },
  Jest: {
    args: RUNNERS.jest,
    files: { 'package.json': '{ "jest": { "setupFilesAfterEnv": ["cassette-vcr/jest"] } }' },
    file: 'test/a.test.js',
    releasedName: 'packages/a/test/a_test/s/t-39c461ed',
    head: `${CJS}const suite = (title, options, body) => describe(title, () => { require('cassette-vcr/jest').cassetteOptions(options); body() })`,
    filter: ['-t', 'kept'],
  },
  'node:test': {
    args: RUNNERS.node,
    file: 'test/a.test.mjs',
    releasedName: 'packages/a/test/a_test/s/t-1e582979',
    head: `${ESM}import { describe, it } from 'cassette-vcr/node-test'\nimport { after as afterAll, afterEach, before as beforeAll, beforeEach } from 'node:test'
      const suite = (title, cassette, body) => describe(title, { cassette }, body)`,
    filter: ['--test-name-pattern=kept'],
  },
  Mocha: {
    args: RUNNERS.mocha,
    file: 'test/a.test.js',
    releasedName: 'packages/a/test/a_test/s/t-39c461ed',
    head: `${CJS}const [beforeAll, afterAll] = [before, after]
      const suite = (title, options, body) => describe(title, function () { this.cassetteOptions = options; body() })`,
    filter: ['--grep', 'kept'],
  },
}

/** Playwright's runner, with no browser. */
export const PLAYWRIGHT = {
  args: RUNNERS.playwright,
  file: 'a.spec.mjs',
  head: `${ESM}import { test as it } from 'cassette-vcr/playwright'
    const { describe, beforeAll } = it
    const suite = (title, cassetteOptions, body) => describe(title, () => { it.use({ cassetteOptions }); body() })`,
}

/** Each scenario has a tag for its options and one step. */
export const CUCUMBER = {
  args: [...RUNNERS.cucumber, '--import', 'test/*.mjs', 'test'],
  argsFor: (folder) => [...RUNNERS.cucumber, '--import', `${folder}test/*.mjs`, `${folder}test`],
  head: `${ESM}import { When } from '@cucumber/cucumber'\nimport { cassetteTags } from 'cassette-vcr/cucumber'`,
  filter: ['--name', 'kept'],
  releasedName: 'packages/a/test/a/t-5026c59e',
  write: (name, start, cases) => ({
    [`test/${name}.feature`]: `Feature: f\n${cases.map(([title]) => `@${title}\nScenario: ${title}\nWhen ${title}`).join('\n')}`,
    [`test/${name}.steps.mjs`]: `${CUCUMBER.head}\n${start}\n${cases
      .map(([title, body, options = '{}']) => `cassetteTags({ ${title}: ${options} })\nWhen('${title}', ${body})`)
      .join('\n')}`,
  }),
}
