// Takes over a real socket that a client already holds, such as a keep-alive connection from before the insert.
import type net from 'node:net'
import { setImmediate } from '../../support/clock.ts'
import { pushGuarded, VirtualSocket, writtenBytes, type ClientEnd, type Peer } from '../wire/virtual-socket.ts'

/** What the client writes goes to the peer that `connect` makes. `toServer` is the way to the real server. */
export function takeOver<T extends Peer>(
  socket: net.Socket,
  connect: (client: ClientEnd, toServer: VirtualSocket) => T,
): T {
  const real = {
    write: socket._write.bind(socket),
    read: socket._read.bind(socket),
    push: socket.push.bind(socket),
    destroy: socket._destroy.bind(socket),
  }
  const toServer = new VirtualSocket()
  const peer = connect(
    { socket, deliver: (chunk) => socket.destroyed || pushGuarded(() => real.push(chunk)) },
    toServer,
  )
  toServer.peer = {
    write: (chunk, done) => real.write(chunk, 'buffer' as BufferEncoding, done),
    read: () => real.read(0),
    end() {},
    close() {},
  }
  toServer.on('error', () => {})

  socket._write = (chunk: Buffer | string, encoding, done) => peer.write(writtenBytes([{ chunk, encoding }]), done)
  socket._writev = (writes, done) => peer.write(writtenBytes(writes), done)
  socket._read = () => peer.read()
  socket.push = (chunk: Buffer | null) => {
    // The connection learns from the close of `toServer` that the server has gone, and an unread stream never closes.
    if (chunk === null) toServer.resume()
    return toServer.deliver(chunk)
  }
  socket._destroy = (error, done) => {
    const close = (): void => {
      toServer.destroy(error ?? undefined)
      real.destroy(error, done)
    }
    const isWriting = socket.writableLength > 0
    peer.close()
    // The client's last write takes some microtasks to get through to the real socket.
    if (isWriting) setImmediate(close)
    else close()
  }
  return peer
}
