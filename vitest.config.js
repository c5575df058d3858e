import { defineConfig } from 'vitest/config'

const RUNTIMES = 'test/runtimes/*.test.js'

export default defineConfig(({ mode }) => ({
  oxc: { target: 'node20' },
  test: {
    // Bun and Deno are large downloads, so their tests have a command of their own.
    include: mode === 'runtimes' ? [RUNTIMES] : ['test/**/*.test.{js,ts}', 'examples/forecast/*.test.js'],
    exclude: ['**/node_modules/**', ...(mode === 'runtimes' ? [] : [RUNTIMES])],
    setupFiles: 'test/support/watch-writes.js',
    globalSetup: 'test/support/certificates.js',
    // By default one core stays idle, which is half of a small machine.
    maxWorkers: '100%',
    testTimeout: 30_000,
    hookTimeout: 120_000,
    // The tests use the built package the way Node loads it.
    server: { deps: { external: [/\/dist\//] } },
  },
}))
