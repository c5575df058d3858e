// A stream as the body of a stub's response.
import { toBuffer } from '../http/bytes.ts'
import { isObject } from '../support/values.ts'

/** A Node stream, a web stream or an async generator. */
export type BodyStream = AsyncIterable<string | Uint8Array>

export const isBodyStream = (value: unknown): value is BodyStream => isObject(value) && Symbol.asyncIterator in value

const readSoFar = new WeakMap<BodyStream, AsyncIterable<Buffer>>()

/** Keeps what has been read, because a stream can be read only once and a stub answers any number of times. */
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
