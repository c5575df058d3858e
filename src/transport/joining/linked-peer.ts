// The bytes of an upgraded connection, such as a WebSocket, on their way over a link.
import { Duplex } from 'node:stream'
import { NO_BYTES } from '../../http/bytes.ts'
import type { Listener, RelayedPeer } from '../../http/exchange.ts'
import { readFrom, writerOn } from './flow.ts'
import type { Channel } from './link.ts'
import { describeError, reviveError, type Messages } from './messages.ts'

/** Stands for a stream that is on the other side of a link. */
export class LinkedPeer extends Duplex implements RelayedPeer {
  readonly #channel: Channel
  readonly #write: ReturnType<typeof writerOn>
  #unread: (() => void)[] = []
  #listener: Listener | undefined

  constructor(channel: Channel) {
    super()
    this.#channel = channel
    this.#write = writerOn(channel)
    readFrom(channel, (chunk, done) => (this.push(chunk) ? done() : this.#unread.push(done)))
    const close: Messages['close'] = (error) => {
      if (error) return void this.destroy(reviveError(error))
      if (this.readableEnded) return void this.destroy()
      this.once('end', () => this.destroy()).push(null)
    }
    channel.on({ end: () => void this.push(null), close }).onBreak = () => close(undefined)
  }

  overhear(listener: Listener): void {
    this.#listener = listener
  }

  /** Passes the messages straight on. A stream would need the event loop for that, which may be blocked. */
  relayTo(client: Channel): void {
    const server = this.#channel
    for (const [from, source, target] of [
      ['server', server, client],
      ['client', client, server],
    ] as const) {
      const close: Messages['close'] = (error) => {
        target.send('close', error)
        for (const channel of [server, client]) channel.finish()
        this.#listener?.(from, NO_BYTES)
        this.destroy()
      }
      const write: Messages['write'] = (chunk) => {
        this.#listener?.(from, chunk)
        target.send('write', chunk)
      }
      source.on({
        write,
        close,
        took: (bytes) => target.send('took', bytes),
        end: (...args) => target.send('end', ...args),
      })
      source.onBreak = () => close(undefined)
    }
  }

  override _read(): void {
    for (const done of this.#unread.splice(0)) done()
  }

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    const backlog = this.#write(chunk)
    if (backlog) void backlog.then(done)
    else done()
  }

  override _final(done: () => void): void {
    this.#channel.send('end', undefined, undefined)
    done()
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#channel.send('close', undefined)
    this.#channel.finish()
    done(error)
  }
}

/** Lets the other side of `channel` use `stream`, through a `LinkedPeer`. */
export function share(stream: Duplex, channel: Channel): void {
  if (stream instanceof LinkedPeer) return stream.relayTo(channel)
  const write = writerOn(channel)
  let failure: Error | undefined
  stream
    .on('data', (chunk: Buffer) => {
      const backlog = write(chunk)
      if (backlog) stream.pause()
      void backlog?.then(() => stream.resume())
    })
    .on('end', () => channel.send('end', undefined, undefined))
    .on('error', (error) => (failure = error))
    .on('close', () => {
      channel.send('close', failure && describeError(failure))
      channel.finish()
    })
    .resume()
  readFrom(channel, (chunk, done) => stream.writable && stream.write(chunk, done))
  // What was written last, such as a WebSocket's goodbye, still has to go out.
  const close = (): unknown => (stream.writable ? stream.end(() => stream.destroy()) : stream.destroy())
  channel.on({ end: () => void stream.end(), close }).onBreak = close
}
