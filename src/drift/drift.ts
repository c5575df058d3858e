// How what an API answers today differs from what a cassette has.
import { parseBody } from '../http/body.ts'
import { mediaType } from '../http/headers.ts'
import type { HttpResponse } from '../http/messages.ts'
import { bodyChanges, changeOf, type Change } from './changes.ts'
import type { Noise } from './noise.ts'
import { shapeChanges } from './shape.ts'

/** With `exact`, values are compared too, apart from that noise. */
export function driftBetween(stored: HttpResponse, live: HttpResponse, exact: Noise | undefined): Change[] {
  const outside = [
    ...changeOf('status', String(stored.status), String(live.status)),
    ...changeOf('content type', mediaType(stored.headers) || undefined, mediaType(live.headers) || undefined),
  ]
  // The body of another kind of answer would differ everywhere.
  if (outside.length > 0) return outside
  if (exact) return bodyChanges('response', stored, live, exact)
  const [old, now] = [parseBody(stored), parseBody(live)]
  if (old.kind !== 'json') return []
  return now.kind === 'json' ? [...shapeChanges([old.value], [now.value])] : changeOf('body', 'JSON', 'not JSON')
}
