import { defineConfig } from 'vitest/config'

const RUNTIMES = 'test/runtimes/*.test.js'

export default defineConfig(({ mode }) => ({
  oxc: { target: 'node20' },
  test: {
    // Bun and Deno are large downloads, so their tests have a command of their own.
    include: mode === 'runtimes' ? [RUNTIMES] : ['test/**/*.test.{js,ts}', 'examples/forecast/*.test.js'],
    exclude: ['**/node_modules/**', ...(mode === 'runtimes' ? [] : [RUNTIMES])],
    globalSetup: 'test/support/certificates.js',
    testTimeout: 30_000,
    hookTimeout: 120_000,
    // The tests use the built package the way Node loads it.
    server: { deps: { external: [/\/dist\//] } },
  },
}))
