// What the owner's thread shares with its two helpers: the listener, and the thread that runs a synchronous spawn.
import type { MessagePort } from 'node:worker_threads'

/** The places in the shared memory. */
export const SLOTS = {
  /** Goes up with each message to the owner, who may be waiting for that. */
  posted: 0,
  /** Goes up with each message that the owner has dealt with. */
  handled: 1,
  /** The listener has given up on the links with a lower number, because the owner did not answer. */
  firstLiveLink: 2,
}

export interface ThreadData {
  port: MessagePort
  slots: Int32Array
}

/** Bytes for the link with that number. Without bytes, the link has ended. */
export type Parcel = [link: number, bytes?: Uint8Array]

/** The listener's first message. */
export type Listening = { url: string; secret: string; authority: string } | { failure: string }

/** The link to the deputy, which plays answers while the owner is blocked. */
export const DEPUTY_LINK = 0

/** After this long, an owner that does not answer is taken to be waiting for the very process that asks. */
export const PATIENCE_MS = 10_000

export function postToOwner({ port, slots }: ThreadData, message: unknown): void {
  port.postMessage(message)
  Atomics.add(slots, SLOTS.posted, 1)
  Atomics.notify(slots, SLOTS.posted)
}

export const bufferOf = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength)
