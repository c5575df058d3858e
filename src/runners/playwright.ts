// Playwright's `test` and `expect`, with a cassette for each test.
import { expect as playwrightExpect, test as playwrightTest } from '@playwright/test'
import { expectMatchers } from '../api/assertions.ts'
import type { Cassette } from '../cassette/cassette.ts'
import { ConfigurationError } from '../support/errors.ts'
import { withCassette } from './playwright/cassettes.ts'
import { Contexts } from './playwright/contexts.ts'
import { watchDeclarations } from './playwright/internals.ts'
import type { TestCassetteOptions } from './shared/naming.ts'

/** For `defineConfig<CassetteFixtureOptions>`. */
export interface CassetteFixtureOptions {
  /** Options for the cassette of each test. `false` for none. */
  cassetteOptions: TestCassetteOptions
}

export interface CassetteFixtures extends CassetteFixtureOptions {
  /** Undefined with `cassetteOptions: false`. */
  cassette: Cassette
}

/** Playwright's word for a fixture that also runs around `beforeAll` and `afterAll`. Its types leave it out. */
const WITH_ALL_HOOKS = 'all-hooks-included' as unknown as true

const NOT_COVERED =
  "This test's context could not be given the cassette's proxy, so its requests would not be seen. Make it with browser.newContext(), in @playwright/test 1.56 or later."

watchDeclarations()

export const test = playwrightTest.extend<CassetteFixtures, { _cassetteContexts: Contexts }>({
  cassetteOptions: [{}, { option: true }],

  _cassetteContexts: [
    async ({ playwright, launchOptions }, use) => {
      const contexts = new Contexts(playwright, launchOptions)
      for (const type of [playwright.chromium, playwright.firefox, playwright.webkit]) contexts.watch(type)
      contexts.listen()
      await use(contexts)
      await contexts.stop()
    },
    { scope: 'worker', auto: true, box: true },
  ],

  cassette: [
    async ({ cassetteOptions, _cassetteContexts: contexts }, use, testInfo) => {
      await withCassette(testInfo, cassetteOptions, async (cassette) => {
        contexts.listen()
        contexts.resume()
        await use(cassette!)
        await contexts.settle()
      })
    },
    // With a time of its own, it still saves and explains when the test has used up the rest.
    { auto: WITH_ALL_HOOKS, timeout: 0 },
  ],

  context: async ({ context, _cassetteContexts: contexts }, use) => {
    if (!contexts.covers(context)) throw new ConfigurationError(NOT_COVERED)
    await use(context)
  },
})

/** Playwright's `expect`, which also has `toHaveBeenMade` and `toHaveBeenRequested`. */
export const expect = playwrightExpect.extend(expectMatchers)
