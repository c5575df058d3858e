// Makes the `Cassette` that a user holds.
import { copyInteraction } from '../http/messages.ts'
import type { Cassette } from './cassette.ts'

// Jest's sandbox on Node 20 lacks the symbol. Node and the compilers use this one in its place.
const ASYNC_DISPOSE: typeof Symbol.asyncDispose = Symbol.asyncDispose ?? Symbol.for('nodejs.asyncDispose')

type Facts = Omit<Cassette, 'interactions' | 'env' | 'now' | typeof Symbol.asyncDispose>

export function handleFor(
  facts: Facts,
  interactions: () => Cassette['interactions'],
  eject: () => Promise<void>,
  { env, now }: { env: () => Cassette['env']; now: () => Date },
): Cassette {
  const handle: object = {
    ...facts,
    get interactions() {
      return interactions().map(copyInteraction)
    },
    [ASYNC_DISPOSE]: eject,
  }
  // Reading these two has an effect, so printing or copying the cassette must not read them.
  return Object.defineProperties(handle, { env: { get: env }, now: { get: now } }) as Cassette
}
