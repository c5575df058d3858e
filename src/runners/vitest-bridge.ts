// What the Vitest integration needs. That one has to be an ES module, and reaches the shared state through this entry.
export { expectMatchers } from '../api/assertions.ts'
export { combinedOptions, listTests, TestRun } from './test-run.ts'
