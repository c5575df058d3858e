// Compares the response that an API gives today with the response in a cassette.
import { mediaType } from '../http/headers.ts'
import type { HttpResponse } from '../http/messages.ts'
import { bodyChanges, changeOf, quietBody, type Change } from './changes.ts'
import type { Noise } from './noise.ts'
import { shapeChanges } from './shape.ts'

/** With `isExact`, values are compared too, apart from the noise. */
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
