import { defineConfig } from 'vitest/config'

export default defineConfig({
  oxc: { target: 'node20' },
  test: {
    include: ['test/**/*.test.{js,ts}', 'examples/forecast/*.test.js'],
    globalSetup: 'test/support/certificates.js',
    testTimeout: 30_000,
    hookTimeout: 120_000,
    // The tests use the built package the way Node loads it.
    server: { deps: { external: [/\/dist\//] } },
  },
})
