// Mocha and node:test have no list of all test files: a command that names files may run all of them or only some.
import path from 'node:path'
import { childrenOf } from '../../support/disk.ts'

const WHOLE_PROJECT = new Set(['.', 'test', 'tests'].map((folder) => path.resolve(folder)))

/** For `a.test.js` this is `.test.js`. */
const endingOf = (name: string): string => /(?:[._-](?:test|spec))?\.\w+$/.exec(name)?.[0] ?? name

/** Whether the paths or patterns on a command line may choose only a part of the project. */
export const namesFiles = (given: string[]): boolean => given.some((each) => !WHOLE_PROJECT.has(path.resolve(each)))

/** Whether a file that did not run lies beside a file that ran, and is named like it. With no file known to have run, the answer is yes. */
export function leavesOutFiles(ran: Set<string>): boolean {
  if (ran.size === 0) return true
  const endings = new Set([...ran].map((file) => endingOf(path.basename(file))))
  return [...new Set([...ran].map((file) => path.dirname(file)))].some((folder) =>
    childrenOf(folder).some(({ name }) => endings.has(endingOf(name)) && !ran.has(path.join(folder, name))),
  )
}
