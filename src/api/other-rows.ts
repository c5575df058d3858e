// Finds what the other tests of the same title have recorded, such as the other rows of a table.
import type { HttpRequest } from '../http/messages.ts'
import type { Storage } from '../library/storage.ts'
import { isNameInUse } from '../library/test-names.ts'
import { orUndefined } from '../support/errors.ts'

/** The name of a test's cassette, and of the test's share if others use that cassette too. */
export interface Names {
  name: string
  earlierName?: string
  test?: string
}

/** Tests with the same title are numbered from 0. `at` gives the names of the test with any number. */
export interface Row {
  number: number
  at: (number: number) => Names
}

/** In a long table, only this many rows on each side are read. */
const NEARBY_ROWS = 8

/** Returns a function that reads the requests of the other rows, or undefined if the test is the only one of its title. */
export function otherRowsOf(
  { number, at }: Row,
  storageOf: (names: Names) => Storage,
): (() => HttpRequest[]) | undefined {
  function requestsAt(other: number): HttpRequest[] {
    const names = at(other)
    // The test that uses a damaged cassette reports it.
    const entries = orUndefined(() => storageOf(names).load())?.entries ?? []
    return entries.flatMap(({ interaction: { test, request } }) =>
      names.test === undefined || test === names.test ? request : [],
    )
  }
  if (number === 0) {
    const { name, test = name } = at(1)
    // A second test may be declared, or may be gone and have left its recording.
    if (!isNameInUse(test) && requestsAt(1).length === 0) return undefined
  }
  const nearby = Array.from({ length: 2 * NEARBY_ROWS + 1 }, (_, index) => number - NEARBY_ROWS + index)
  return () => nearby.filter((other) => other >= 0 && other !== number).flatMap(requestsAt)
}
