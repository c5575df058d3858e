// Back-pressure on a channel: the writer waits once too much is on its way, and the reader says what it has dealt with.
import { Gate } from '../gate.ts'
import type { Channel } from './link.ts'

const MOST_ON_THE_WAY = 2 ** 18
const LEAST_TO_CONFIRM = 2 ** 16

/** Returns the function that writes to the channel. It returns a promise when the reader is behind. */
export function writerOn(channel: Channel): (chunk: Buffer) => Promise<void> | undefined {
  const gate = new Gate()
  let onTheWay = 0
  channel.on({ took: (bytes) => (onTheWay -= bytes) < MOST_ON_THE_WAY && gate.open() })
  return (chunk) => {
    channel.send('write', chunk)
    return (onTheWay += chunk.length) < MOST_ON_THE_WAY ? undefined : gate.shut()
  }
}

/** Gives `take` what is written to the channel. It calls `done` when it is ready for more. */
export function readFrom(channel: Channel, take: (chunk: Buffer, done: () => void) => void): void {
  let unconfirmed = 0
  const confirm = (bytes: number): void => {
    if ((unconfirmed += bytes) < LEAST_TO_CONFIRM) return
    channel.send('took', unconfirmed)
    unconfirmed = 0
  }
  channel.on({ write: (chunk) => take(chunk, () => confirm(chunk.length)) })
}
