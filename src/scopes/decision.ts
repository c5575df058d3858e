import type { InsertedCassette } from '../cassette/inserted.ts'
import type { Match } from '../cassette/replay/replay-index.ts'
import type { Stub } from '../stubs/stub.ts'

/** What happens to one request. `decide` in answering/ chooses it. */
export type Decision =
  | { kind: 'stub'; stub: Stub }
  | { kind: 'forward'; reason: string; isTagged?: boolean }
  | { kind: 'replay'; cassette: InsertedCassette; match: Match }
  | { kind: 'record'; cassette: InsertedCassette }
  | { kind: 'refuse' }
