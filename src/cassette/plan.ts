// Turns a record mode into what one run does with one cassette. Other code asks the plan, and never the mode.
import type { Order } from '../library/update-orders.ts'
import type { RecordMode } from './options.ts'

export interface PlanInput {
  mode: RecordMode
  /** What `cassette update` asks for. It wins over the mode. */
  order: Order | undefined
  /** Whether the file has a recording for this test. */
  isRecorded: boolean
  /** Whether the recording is older than `reRecordInterval`. */
  isTooOld: boolean
  /** Whether the whole recording comes from a failed attempt at the same test. */
  isRetry: boolean
  /** False if something other than the mode forbids recording. */
  mayRecord: boolean
}

export interface RecordPlan {
  /** The mode that the plan follows. It is for messages only. */
  readonly mode: RecordMode
  /** Stored interactions answer requests. */
  readonly replays: boolean
  /** A request that has no stored answer goes to the network, and is recorded. */
  readonly records: boolean
  /** What this run records takes the place of what is stored. */
  readonly replaces: boolean
  /** What this run records goes after what is stored. */
  readonly appends: boolean
  /** The file may be changed. */
  readonly writes: boolean
  /** The recording is replaced because of its age, so it still answers if the server cannot be reached. */
  readonly isExpired: boolean
  /** Every request goes to the network, as if there were no cassette. */
  readonly isOff: boolean
}

const MODES_OF_ORDERS = { replay: 'none', record: 'all', recordIfNew: 'once', live: 'all' } as const

export function planFor({ mode: given, order, isRecorded, isTooOld, isRetry, mayRecord }: PlanInput): RecordPlan {
  const chosen = order === 'recordIfNew' && isRecorded ? 'none' : order ? MODES_OF_ORDERS[order] : given
  const isOff = chosen === 'off'
  const writes = !isOff && chosen !== 'none' && mayRecord
  const mode = isOff ? 'off' : !writes ? 'none' : isRetry ? 'all' : chosen
  const isExpired = writes && mode !== 'all' && isTooOld
  const replaces = mode === 'all' || isExpired
  const appends = mode === 'new_episodes'
  const records = replaces || appends || (mode === 'once' && !isRecorded)
  return {
    mode,
    replays: !isOff && !replaces,
    records,
    replaces,
    appends,
    writes: writes && order !== 'live',
    isExpired,
    isOff,
  }
}
