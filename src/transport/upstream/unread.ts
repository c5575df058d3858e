import type { Readable } from 'node:stream'

/** Yields the data that is still in the buffer of a failed stream, because the client was reading slowly. */
export function* unreadOf(stream: Readable): Generator<Buffer> {
  for (let chunk: unknown = stream.read(); chunk !== null; chunk = stream.read()) yield chunk as Buffer
}
