// Mocha's tree of suites, tests and hooks, and the place that names the cassette of each.
import path from 'node:path'
import { startDir } from '../../library/project.ts'
import { placesOf, type FilePlace, type TestPlace } from '../../library/test-names.ts'
import { noteListed, noteOptions, type Layers, type TestCassetteOptions } from '../shared/naming.ts'
import { PHASES_OF_HOOKS, placesOfHooks, type Phase } from '../shared/suite-hooks.ts'

interface Member {
  file?: string | undefined
  parent?: Suite
  cassetteOptions?: TestCassetteOptions
}

export interface Suite extends Member {
  suites: Suite[]
  tests: Test[]
  titlePath(): string[]
  hasOnly(): boolean
  getHooks(kind: string): Hook[]
  afterEach(hook: () => void): void
}

export interface Test extends Member {
  parent: Suite
  state?: string
  pending: boolean
  titlePath(): string[]
  retriedTest(): Test | undefined
  run: (done: (error?: unknown) => void) => void
  emit(event: 'error', error: unknown): void
  once(event: 'error', listener: () => void): void
}

export interface Hook extends Member {
  parent: Suite
  fn: unknown
  state?: string
  ctx: { currentTest?: Test }
  run: (this: Hook, done: (error?: unknown) => void) => void
}

/** Mocha does not note which file declared a hook of the root suite. */
export const filesOfHooks = new WeakMap<Member, string>()

const lineageOf = (member: Member): Member[] => (member.parent ? [...lineageOf(member.parent), member] : [member])
const suitesIn = (suite: Suite): Suite[] => [suite, ...suite.suites.flatMap(suitesIn)]
const rootOf = (member: Member): Suite => lineageOf(member)[0] as Suite

export const testsIn = (suite: Suite): Test[] => [...suite.tests, ...suite.suites.flatMap(testsIn)]
export const layersOf = (member: Member): Layers => lineageOf(member).map(({ cassetteOptions }) => cassetteOptions)

export const hasFailedAfterEach = ({ parent }: Test): boolean =>
  lineageOf(parent).some((suite) => (suite as Suite).getHooks('afterEach').some(({ state }) => state === 'failed'))

export const isWholeTree = (member: Member): boolean => !rootOf(member).hasOnly()

/** The hooks of a plugin belong to no file. */
export const fileOf = (member: Member): FilePlace => ({
  root: process.cwd(),
  file: path.resolve(startDir, member.file ?? filesOfHooks.get(member) ?? 'root'),
})

export const phaseOf = (hook: Hook): Phase | undefined =>
  Object.entries(PHASES_OF_HOOKS).find(([kind]) => hook.parent.getHooks(kind).includes(hook))?.[1]

const hooksOf = (suite: Suite): Hook[] => Object.keys(PHASES_OF_HOOKS).flatMap((kind) => suite.getHooks(kind))

/** The places of tests and suites, by root suite and file. */
const listings = new WeakMap<Suite, Map<string, Map<Member, TestPlace>>>()

function list(root: Suite, file: FilePlace): Map<Member, TestPlace> {
  const isOfFile = (member: Member): boolean => fileOf(member).file === file.file
  // A retry is a copy, which takes the place of the first attempt in the suite.
  const tests = testsIn(root)
    .filter(isOfFile)
    .map((test) => test.retriedTest() ?? test)
  const suites = suitesIn(root).filter((suite) => suite === root || isOfFile(suite))
  const [ofTests, ofSuites] = [
    placesOf(file, tests, (test) => test.titlePath()),
    placesOf(file, suites, (suite) => suite.titlePath()),
  ]
  const phasesOf = (suite: Suite): Phase[] =>
    hooksOf(suite)
      .filter(isOfFile)
      .flatMap((hook) => phaseOf(hook) ?? [])
  const ofHooks = [
    ...[...ofSuites].flatMap(([suite, place]) => placesOfHooks(place, phasesOf(suite))),
    ...[...ofTests.values()].flatMap((place) => placesOfHooks(place, ['beforeEach', 'afterEach'])),
  ]
  for (const { cassetteOptions } of [...suites, ...tests]) noteOptions(cassetteOptions)
  // `.only` takes the other tests out of the tree, so the list would be incomplete.
  if (isWholeTree(root)) noteListed(file, [...ofTests.values(), ...ofHooks])
  return new Map<Member, TestPlace>([...ofTests, ...ofSuites])
}

/** The root suite spans all files, so `file` says which part of it is meant. */
export function placeOf(member: Test | Suite, file = fileOf(member)): TestPlace {
  const root = rootOf(member)
  const byFile = listings.get(root) ?? new Map<string, Map<Member, TestPlace>>()
  listings.set(root, byFile)
  // A hook may add tests.
  if (!byFile.get(file.file)?.has(member)) byFile.set(file.file, list(root, file))
  return byFile.get(file.file)!.get(member) ?? { ...file, titles: member.titlePath() }
}
