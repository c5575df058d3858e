// Which cassette a runner's test or hook gets, and what the journal must know of those that do not run.
import path from 'node:path'
import type { Opening } from '../../api/inserting.ts'
import { mergeOptions, type CassetteOptions } from '../../cassette/options.ts'
import { writeJournal } from '../../library/journal.ts'
import { sanitizeName } from '../../library/names.ts'
import { isInside, packageRootOf, projectOf } from '../../library/project.ts'
import {
  markNameInUse,
  nameOf,
  relativeFile,
  slugOf,
  type FilePlace,
  type TestPlace,
} from '../../library/test-names.ts'
import { checkOptionsOfCassette, settings } from '../../settings/configuration.ts'
import { enterProject } from '../../settings/current-project.ts'
import { aString } from '../../support/checks.ts'
import { isPlainObject } from '../../support/values.ts'

export interface NamedOptions extends CassetteOptions {
  /** In place of the name that is made from the titles. Tests may share one. */
  name?: string
}

/** `false` runs without a cassette. Stubs still work. */
export type TestCassetteOptions = NamedOptions | false

export type Layers = readonly (TestCassetteOptions | undefined)[]

/** From the outermost suite to the test. */
export function combinedOptions(layers: Layers): TestCassetteOptions {
  return layers.reduce<TestCassetteOptions>((outer, layer) => {
    if (layer === undefined || layer === false) return layer ?? outer
    const { name, ...options } = isPlainObject(layer) ? layer : {}
    checkOptionsOfCassette(isPlainObject(layer) ? options : layer)
    if (name !== undefined) aString(name, 'name')
    return mergeOptions(outer || {}, layer)
  }, {})
}

export const hasCassette = (layers: Layers): boolean => layers.findLast((layer) => layer !== undefined) !== false

/**
 * A runner gives the root that earlier releases counted names from. They now count from the project's, or from that of
 * a monorepo whose packages have one library.
 */
function anchored<Place extends FilePlace>(place: Place): Place {
  const root = enterProject(place)
  const library = path.resolve(root, settings().cassetteLibraryDir)
  const owner = isInside(root, library) ? undefined : packageRootOf(library)
  return { ...place, root: owner && isInside(owner, root) ? owner : root }
}

export const anchoredName = (place: TestPlace): string => nameOf(anchored(place))

export function openingFor(place: TestPlace, { name: given, ...options }: NamedOptions): Opening {
  const name = anchoredName(place)
  markNameInUse(name)
  return given === undefined ? { name, earlierName: nameOf(place), options } : { name: given, test: name, options }
}

/** All the tests and hooks of a file, so that those that do not run keep their cassettes. */
export function noteListed(file: FilePlace, places: TestPlace[]): void {
  for (const root of new Set([anchored(file).root, file.root])) {
    const names = places.map((place) => nameOf({ ...place, root }))
    names.forEach(markNameInUse)
    writeJournal(() => ({ event: 'listed', root, file: relativeFile({ ...file, root }), names }))
  }
}

/** One test or suite, from a runner that cannot list them all. */
export function noteDeclared(place: FilePlace, title: string): void {
  for (const root of new Set([projectOf(place).root, place.root]))
    writeJournal(() => ({ event: 'declared', root, file: relativeFile({ ...place, root }), slug: slugOf(title) }))
}

/** For a test that is declared and may not run. The config file is not loaded for that. */
export const claimPlace = (place: TestPlace): void => markNameInUse(nameOf({ ...place, root: projectOf(place).root }))

export function noteOptions(options: TestCassetteOptions | undefined): void {
  const name = options ? options.name : undefined
  if (typeof name === 'string' && /[^/]/.test(name)) writeJournal(() => ({ event: 'wanted', name: sanitizeName(name) }))
}
