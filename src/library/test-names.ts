// The names that test runners give to cassettes: file, suites, title, and a hash that tells similar titles apart.
import path from 'node:path'
import { childrenOf } from '../support/disk.ts'
import { cut, isCut, mayStandFor, shortHash, stemsOf, WINDOWS_DEVICE } from './names.ts'
import type { TestFile } from './project.ts'

export interface FilePlace extends TestFile {
  /** A cassette's name has the path of the test file from this folder. */
  root: string
}

export interface TestPlace extends FilePlace {
  /** The suites, outermost first, then the test. */
  titles: string[]
  /** Counts the earlier tests of the file that have the same titles. */
  occurrence?: number
}

const LONGEST_SLUG = 60
/** This length is a part of released names, so it cannot change. `stemsOf` gives a shorter name for a new file. */
const LONGEST_NAME = 190

/** Slugs are in lower case, since folders that differ only in case are one folder on macOS and Windows. */
export function slugOf(title: string): string {
  const slug = title
    .normalize()
    .toLowerCase()
    .replace(/[^\p{Alphabetic}\p{M}\p{Nd}-]+/gu, '_')
    .replace(/^_/, '')
  return cut(slug, LONGEST_SLUG).replace(WINDOWS_DEVICE, '$&_') || '_'
}

export const relativeFile = ({ root, file }: FilePlace): string => path.relative(root, file).replaceAll(path.sep, '/')

const withoutExtension = (name: string): string => name.replace(/(?<=.)\.[^./]+$/, '')

const folderOf = (place: FilePlace): string => withoutExtension(relativeFile(place)).split('/').map(slugOf).join('/')

export function nameOf(place: TestPlace): string {
  const { titles, occurrence = 0 } = place
  const identity = JSON.stringify([relativeFile(place), titles.map((title) => title.normalize()), occurrence])
  const [folder, title] = [folderOf(place), slugOf(titles.at(-1) ?? '')]
  const room = Math.max(0, LONGEST_NAME - Buffer.byteLength(folder + title))
  const suites = cut(titles.slice(0, -1).map(slugOf).join('/'), room)
  return `${[folder, suites, title].filter(Boolean).join('/')}-${shortHash(identity)}`
}

/** Numbers the tests of one file that have the same titles, so that each gets its own cassette. */
export function placesOf<Test>(
  file: FilePlace,
  tests: Test[],
  titlesOf: (test: Test) => string[],
): Map<Test, TestPlace> {
  const seen = new Map<string, number>()
  return new Map(
    tests.map((test) => {
      const titles = titlesOf(test)
      const occurrence = seen.get(JSON.stringify(titles)) ?? 0
      seen.set(JSON.stringify(titles), occurrence + 1)
      return [test, { ...file, titles, occurrence }]
    }),
  )
}

const namesInUse = new Set<string>()

/** Notes that a test of this process has the name, so that a miss does not take its cassette for a leftover. */
export function markNameInUse(name: string): void {
  for (const stem of [name, ...stemsOf(name)]) namesInUse.add(stem)
}

export const isNameInUse = (name: string): boolean => namesInUse.has(name)

const filesBelow = (folder: string): string[] =>
  childrenOf(folder).flatMap((child) =>
    child.isDirectory() ? filesBelow(path.join(folder, child.name)) : path.join(folder, child.name),
  )

/** Finds the test files below `root` that a cassette of this name may belong to. */
export function testFilesFor(name: string, root: string): string[] {
  const search = (folder: string, [segment, ...rest]: string[]): string[] => {
    if (rest.length === 0) return []
    const below = childrenOf(folder).flatMap((child) => {
      const file = path.join(folder, child.name)
      if (!child.isDirectory() && mayStandFor(segment!, slugOf(withoutExtension(child.name)))) return [file]
      if (!mayStandFor(segment!, slugOf(child.name))) return []
      // A short name may end before it gets to the test file.
      return rest.length === 1 && isCut(segment!) ? filesBelow(file) : search(file, rest)
    })
    return segment === slugOf('..') ? [...below, ...search(path.dirname(folder), rest)] : below
  }
  return search(root, name.split('/'))
}
