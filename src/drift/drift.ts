// Compares the response that an API gives today with the response in a cassette.
import { mediaType } from '../http/headers.ts'
import { ExactNumber, jsonPath, type JsonValue } from '../http/json.ts'
import type { HttpResponse } from '../http/messages.ts'
import { STAND_IN_MARK } from '../secrets/index.ts'
import { valuesByKey } from '../support/values.ts'
import { bodyChanges, changeOf, quietBody, type Change } from './changes.ts'
import type { Noise } from './noise.ts'

function typeOf(value: JsonValue): string {
  if (value === null) return 'null'
  if (value instanceof ExactNumber) return 'number'
  return Array.isArray(value) ? 'array' : typeof value
}

/** Null beside another type only says that the field is optional. */
function typesOf(values: JsonValue[]): string[] {
  const types = [...new Set(values.map(typeOf))].sort()
  return types.length > 1 ? types.filter((type) => type !== 'null') : types
}

const describe = (values: JsonValue[] | undefined): string | undefined => values && typesOf(values).join(' or ')

function fieldsOf(values: JsonValue[]): Map<string, JsonValue[]> | undefined {
  const objects = values.filter((value) => value instanceof Map)
  return objects.length > 0 ? valuesByKey(objects.flatMap((object) => [...object])) : undefined
}

const itemsOf = (values: JsonValue[]): JsonValue[] => values.flatMap((value) => (Array.isArray(value) ? value : []))

const isRedacted = (value: JsonValue): boolean => typeof value === 'string' && value.startsWith(STAND_IN_MARK)

/** Each side has all the values that stand at `path`: one, or one for each item of the lists around it. */
function* shapeChanges(before: JsonValue[], after: JsonValue[], path = '$'): Generator<Change> {
  // An empty list says nothing about its items, and a stand-in says nothing about the type that it replaced.
  if (before.length === 0 || after.length === 0 || before.some(isRedacted)) return
  const known = new Set(before.map(typeOf))
  if (typesOf(after).some((type) => !known.has(type)))
    yield { place: `field ${path} retyped`, before: describe(before), after: describe(after) }
  yield* shapeChanges(itemsOf(before), itemsOf(after), `${path}[]`)

  const [oldFields, newFields] = [fieldsOf(before), fieldsOf(after)]
  if (!oldFields || !newFields) return
  for (const key of new Set([...oldFields.keys(), ...newFields.keys()])) {
    const [was, is, inner] = [oldFields.get(key), newFields.get(key), jsonPath(path, key)]
    if (was && is) yield* shapeChanges(was, is, inner)
    else yield { place: `field ${inner} ${was ? 'gone' : 'added'}`, before: describe(was), after: describe(is) }
  }
}

/** Compares JSON fields and their types. With `isExact`, values and list lengths count too, apart from the noise. */
export function driftBetween(stored: HttpResponse, live: HttpResponse, noise: Noise, isExact: boolean): Change[] {
  const outside = [
    ...changeOf('status', String(stored.status), String(live.status)),
    ...changeOf('content type', mediaType(stored.headers) || undefined, mediaType(live.headers) || undefined),
  ]
  // If the status or the type has changed, the bodies would differ everywhere, so they are not compared.
  if (outside.length > 0) return outside
  if (isExact) return bodyChanges('response', stored, live, noise)
  const [old, now] = [quietBody(stored, noise), quietBody(live, noise)]
  if (old.kind !== 'json') return []
  return now.kind === 'json' ? [...shapeChanges([old.value], [now.value])] : changeOf('body', 'JSON', 'not JSON')
}
