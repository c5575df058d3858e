// Passes the bytes of a WebSocket, unchanged, between the client and the real server, and has their messages noted.
import { Duplex } from 'node:stream'
import { NO_BYTES } from '../../http/bytes.ts'
import type { SocketMessage } from '../../http/messages.ts'
import type { MessageLog } from './message-log.ts'

/** A stream between the client and `server`. Each chunk is passed on after its messages are in the log. */
export class SocketCapture extends Duplex {
  readonly #server: Duplex
  readonly #log: MessageLog

  constructor(server: Duplex, log: MessageLog) {
    super()
    this.#server = server
    this.#log = log
    let isOver = false
    const over = (last: () => void): void => {
      if (isOver) return
      isOver = true
      this.#inTurn('server', NO_BYTES, () => {
        log.serverClosed()
        last()
      })
    }
    server
      .on('data', (chunk: Buffer) => {
        server.pause()
        this.#inTurn('server', chunk, () => this.push(chunk) && server.resume())
      })
      .on('end', () => over(() => this.push(null)))
      .on('close', () => over(() => this.push(null)))
      .on('error', (error) => over(() => this.destroy(error)))
  }

  #inTurn(from: SocketMessage['from'], chunk: Buffer, passOn: () => unknown): void {
    this.#log.add(from, chunk, () => this.destroyed || passOn())
  }

  override _read(): void {
    this.#server.resume()
  }

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    this.#inTurn('client', chunk, () => this.#server.write(chunk, () => done()))
  }

  override _final(done: () => void): void {
    this.#server.end()
    done()
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#log.close()
    this.#server.destroy()
    done(error)
  }
}
