import type { Readable } from 'node:stream'

/** What arrived before a stream failed, and is still in its buffer because the client was behind. */
export function* unreadOf(stream: Readable): Generator<Buffer> {
  for (let chunk: unknown = stream.read(); chunk !== null; chunk = stream.read()) yield chunk as Buffer
}
