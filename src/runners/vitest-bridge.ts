// The Vitest integration has to be an ES module. It reaches the CommonJS code, and its state, through this entry.
export { expectMatchers } from '../api/assertions.ts'
export { placesOf } from '../library/test-names.ts'
export { prepareProject } from '../settings/current-project.ts'
export { commitWaitingHooks } from './shared/hook-verdicts.ts'
export { combinedOptions, hasCassette, noteListed, noteOptions } from './shared/naming.ts'
export { placesOfHooks, SuiteHooks } from './shared/suite-hooks.ts'
export { TestRun } from './shared/test-run.ts'
export { checkVersion, privatePartsOf } from './shared/compatibility.ts'
