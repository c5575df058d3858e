// The bytes that our HTTP/2 server session writes to a client, with the frames that Node's session cannot make.
import { Duplex } from 'node:stream'
import { setImmediate, soon } from '../../support/clock.ts'
import type { ClientEnd } from './virtual-socket.ts'

const FRAME_HEADER_BYTES = 9
const GOAWAY = 0x7
const MAX_CONCURRENT_STREAMS = 0x3
const NO_LIMIT = 2 ** 32 - 1

/**
 * Adds the limit to the SETTINGS frame that `bytes` start with. If our own session had the limit, it would refuse the
 * streams that the client opens before learning of the limit, and those streams would not be recorded.
 */
function withStreamLimit(bytes: Buffer, limit = NO_LIMIT): Buffer {
  if (limit === NO_LIMIT) return bytes
  const setting = Buffer.alloc(6)
  setting.writeUInt32BE(limit, setting.writeUInt16BE(MAX_CONCURRENT_STREAMS))
  const result = Buffer.concat([bytes.subarray(0, FRAME_HEADER_BYTES), setting, bytes.subarray(FRAME_HEADER_BYTES)])
  result.writeUIntBE(bytes.readUIntBE(0, 3) + setting.length, 0, 3)
  return result
}

/** The socket of our server session. It has no back-pressure, because HTTP/2 has flow control of its own. */
export class Http2Outlet extends Duplex {
  readonly #client: ClientEnd
  readonly #tasks = new WeakMap<Buffer, () => void>()
  #streamLimit: Promise<number | undefined> | undefined
  #leftOfFrame = 0
  #hasSentGoAway = false
  #hasHungUp = false

  /** The client hears nothing until `streamLimit` is known. */
  constructor(client: ClientEnd, streamLimit: Promise<number | undefined> | undefined) {
    super()
    this.#client = client
    this.#streamLimit = streamLimit
  }

  /** Runs `task` between two frames, once all that the session has written has reached the client. */
  betweenFrames(task: () => void): void {
    const marker = Buffer.alloc(1)
    this.#tasks.set(marker, task)
    if (this.destroyed) task()
    else this.write(marker)
  }

  /** Call this between frames. Node's own `goaway` takes a last stream id of 0 for "all streams so far". */
  sendGoAway(code: number, lastStreamId: number, debugData: Buffer): void {
    const start = Buffer.alloc(FRAME_HEADER_BYTES + 8)
    start.writeUInt8(GOAWAY, start.writeUIntBE(8 + debugData.length, 0, 3))
    start.writeUInt32BE(code, start.writeUInt32BE(lastStreamId, FRAME_HEADER_BYTES))
    this.#hasSentGoAway = true
    this.#deliver(Buffer.concat([start, debugData]))
  }

  hangUp(): void {
    this.#hasHungUp = true
    this.#client.deliver(null)
  }

  #deliver(bytes: Buffer): void {
    const { socket } = this.#client
    if (this.#hasHungUp) return
    this.#client.deliver(bytes)
    // undici 5 listens for 'readable' and never reads, which stops the flow to its session.
    if (socket.listenerCount('readable') > 0) socket.read()
  }

  /** Node writes each frame by itself, and a DATA frame in several chunks. */
  #isGoAway(chunk: Buffer): boolean {
    const startsFrame = this.#leftOfFrame === 0
    if (startsFrame) this.#leftOfFrame = FRAME_HEADER_BYTES + chunk.readUIntBE(0, 3)
    this.#leftOfFrame -= chunk.length
    return startsFrame && chunk[3] === GOAWAY
  }

  /** Bytes pass in a later microtask, as a session cannot be re-entered. */
  override _write(chunk: Buffer, _encoding: BufferEncoding, done: () => void): void {
    const ready = Promise.resolve(this.#streamLimit)
    this.#streamLimit = undefined
    void ready.then((limit) => {
      const task = this.#tasks.get(chunk)
      // Outside a microtask, the client's ticks run before its promises, as they do for bytes from a network.
      if (task) setImmediate(task)
      // Our session's own GOAWAY could name a later stream than the server's did, which is a protocol error.
      else if (!(this.#isGoAway(chunk) && this.#hasSentGoAway)) this.#deliver(withStreamLimit(chunk, limit))
      // Node emits 'response' a tick after the head, and data that came sooner would overtake it.
      setImmediate(done)
    })
  }

  override _read(): void {}

  override _destroy(_error: Error | null, done: (error: null) => void): void {
    soon(() => this.hangUp())
    done(null)
  }
}
