// The file that names a test's cassette, which is the same however Node was told to load that file.
import path from 'node:path'
import { loadCassette } from '../../api/inserting.ts'
import type { InsertedCassette } from '../../cassette/inserted.ts'
import type { FilePlace, TestPlace } from '../../library/test-names.ts'
import { mainFile, resolveTestFile } from '../../settings/running-test.ts'
import { statOf } from '../../support/disk.ts'
import { combinedOptions, openingFor, type Layers } from '../shared/naming.ts'
import type { NodeTest } from './internals.ts'

const root = process.cwd()
const argument = path.resolve(process.argv[1] ?? 'test')

/** Bun runs all files in one process, and says which is running. */
const fileInBun = (): string | undefined => (Reflect.get(globalThis, 'Bun') as { main: string } | undefined)?.main

/** Earlier releases took the first argument as it was typed, also for all the files of `--test-isolation=none`. */
export const earlierFile = (): FilePlace => ({ root, file: fileInBun() ?? argument })

export function fileOf(test: NodeTest | undefined): FilePlace {
  if (!test) return earlierFile()
  // Without isolation, the entry file is null once all files have loaded.
  const entry = test.entryFile === null ? test.loc?.file : test.entryFile
  return { root, file: (entry && resolveTestFile(entry)) || (mainFile() ?? argument) }
}

/** Reads a place's cassette without inserting it. */
function cassetteAt(place: TestPlace, layers: Layers): InsertedCassette | undefined {
  const options = combinedOptions(layers)
  return options ? loadCassette(openingFor(place, options), () => Promise.resolve()) : undefined
}

/**
 * Returns `earlier` if an earlier release recorded the test there. `twins` has the file of each test of the process that
 * has these titles. That release numbered them all within one file, so only a number that is too high for the file's own
 * tests shows that the cassettes are from such a run.
 */
export function placeOfTest(current: TestPlace, earlier: TestPlace, twins: string[], layers: Layers): TestPlace {
  const isRecorded = (place: TestPlace): boolean => cassetteAt(place, layers)?.isRecorded === true
  if (JSON.stringify(current) === JSON.stringify(earlier) || !isRecorded(earlier)) return current
  const isSameFile = current.file === earlier.file
  if (isSameFile && current.occurrence === earlier.occurrence) return isRecorded(current) ? current : earlier
  const own = twins.filter((file) => file === earlier.file).length
  const isFromEarlierRun = twins.some((_, occurrence) => occurrence >= own && isRecorded({ ...earlier, occurrence }))
  return isFromEarlierRun && (isSameFile || !isRecorded(current)) ? earlier : current
}

/** Whether to use the cassette in which an earlier release kept a suite's hooks. */
export function usesEarlierHooks(current: TestPlace, earlier: TestPlace, layers: Layers): boolean {
  if (current.file === earlier.file) return false
  const cassette = cassetteAt(current, layers)
  if (!cassette || cassette.isRecorded || !cassetteAt(earlier, layers)?.isRecorded) return false
  // A cassette that may be another test file's own is used only by a run that would otherwise miss.
  const isOtherFile = statOf(earlier.file)?.isFile() && resolveTestFile(earlier.file) !== current.file
  return !isOtherFile || !cassette.plan.records
}
