// A stream as the body of a stub's response.
import { toBuffer } from '../http/bytes.ts'

/** A Node stream, a web stream or an async generator. */
export type BodyStream = AsyncIterable<string | Uint8Array>

export const isStream = (value: unknown): value is BodyStream =>
  typeof value === 'object' && value !== null && Symbol.asyncIterator in value

const readSoFar = new WeakMap<BodyStream, AsyncIterable<Buffer>>()

/** A stream can be read once, and a stub answers any number of times. So what has been read is kept. */
export function replayable(source: BodyStream): AsyncIterable<Buffer> {
  const known = readSoFar.get(source)
  if (known) return known
  const iterator = source[Symbol.asyncIterator]()
  const results: Promise<IteratorResult<string | Uint8Array, unknown>>[] = []
  const stream = {
    async *[Symbol.asyncIterator](): AsyncGenerator<Buffer, void> {
      for (let index = 0; ; index++) {
        const result = await (results[index] ??= iterator.next())
        if (result.done) return
        yield toBuffer(result.value)
      }
    },
  }
  readSoFar.set(source, stream)
  return stream
}
