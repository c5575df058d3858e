// A socket that a client takes for a connection, with nothing but this process behind it.
import net from 'node:net'
import type { Duplex } from 'node:stream'
import { joinChunks } from '../../http/bytes.ts'
import { setImmediate } from '../../support/clock.ts'

export type WriteDone = (error?: Error | null) => void

/** What sits where the network would be. */
export interface Peer {
  /** The client wrote. Its next write waits for `done`. */
  write(chunk: Buffer, done: WriteDone): void
  /** The client wants to read more. */
  read(): void
  /** The client will write no more. */
  end(): void
  close(): void
}

/** The client's end of a connection, as its peer sees it. */
export interface ClientEnd {
  readonly socket: net.Socket
  /** Hands the client bytes, or null for the end. Returns false if the client is reading too slowly. */
  deliver(chunk: Buffer | null): boolean
}

export interface Endpoint {
  host?: string | undefined
  /** A Unix socket has no port. */
  port?: number | undefined
  /** A TLS connection always has a server name, if only the empty string. */
  servername?: string | undefined
  rejectUnauthorized?: boolean | undefined
}

type Written = { chunk: Buffer | string; encoding: BufferEncoding }

export const writtenBytes = (writes: readonly Written[]): Buffer =>
  joinChunks(writes.map(({ chunk, encoding }) => (typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk)))

/** An exception in the client's listener must be uncaught, as it is when the bytes come from a network. */
export function pushGuarded(push: () => boolean): boolean {
  try {
    return push()
  } catch (error) {
    setImmediate(() => {
      throw error
    })
    return true
  }
}

/** Emits 'close' synchronously. Otherwise a new request would wait for it, and connect in the wrong async context. */
export function closeAtOnce(socket: net.Socket): void {
  if (socket.destroyed) return
  const emit = net.Socket.prototype.emit.bind(socket)
  socket.emit = (event: string, ...args: unknown[]) => event !== 'close' && emit(event, ...args)
  socket.destroy()
  emit('close', false)
}

const TLS_FACTS = {
  encrypted: true,
  alpnProtocol: false,
  authorized: true,
  authorizationError: null,
  getPeerCertificate: () => ({}),
  getPeerX509Certificate: () => undefined,
  getCipher: () => ({ name: 'TLS_AES_256_GCM_SHA384', standardName: 'TLS_AES_256_GCM_SHA384', version: 'TLSv1.3' }),
  getProtocol: () => 'TLSv1.3',
  getSession: () => undefined,
  isSessionReused: () => false,
  disableRenegotiation: () => {},
}

const FIRST_LOCAL_PORT = 49152
let opened = 0

/** A `net.Socket` whose bytes go to a `Peer` in this process. */
export class VirtualSocket extends net.Socket implements ClientEnd {
  declare alpnProtocol?: string | false
  declare _unrefTimer?: () => void
  peer: Peer | undefined
  /** Whether the client wants its connection to keep the process alive. */
  isRefd = true
  onRefChange: (() => void) | undefined
  readonly endpoint: Endpoint
  readonly facts = { localPort: FIRST_LOCAL_PORT + (opened++ % 16384), bytesRead: 0, bytesWritten: 0 }

  constructor(endpoint: Endpoint = {}) {
    super()
    this.endpoint = endpoint
    if (endpoint.servername === undefined) return
    Object.assign(this, TLS_FACTS, { servername: endpoint.servername || false })
    // A client that turned verification off may read `authorized` itself. It must not be told that a check passed.
    if (endpoint.rejectUnauthorized === false)
      Object.assign(this, { authorized: false, authorizationError: 'NOT_VERIFIED' })
  }

  get socket(): net.Socket {
    return this
  }

  /** Emits the events of a connection being made, because clients time and await them. */
  startConnecting(after?: Promise<unknown>): this {
    const { host, port, servername } = this.endpoint
    const tls = servername !== undefined
    Object.assign(this, { connecting: true }, tls && { secureConnecting: true })
    const connect = (): void => {
      if (this.destroyed) return
      if (host && port && !net.isIP(host)) this.emit('lookup', null, this.remoteAddress, 4, host)
      Object.assign(this, { connecting: false })
      this.emit('connect')
      this.emit('ready')
      if (!tls || this.destroyed) return
      Object.assign(this, { secureConnecting: false })
      this.emit('secureConnect')
    }
    if (after) void after.then(() => setImmediate(connect))
    else setImmediate(connect)
    return this
  }

  deliver(chunk: Buffer | null): boolean {
    this.facts.bytesRead += chunk?.length ?? 0
    this.#noteActivity()
    return this.destroyed || pushGuarded(() => this.push(chunk))
  }

  #noteActivity(): void {
    if (!this.timeout) return
    // This private method restarts the timer without making a new timer. The public way does the same, more slowly.
    if (this._unrefTimer) this._unrefTimer()
    else this.setTimeout(this.timeout)
  }

  override _read(): void {
    this.peer?.read()
  }

  override _write(chunk: Buffer | string, encoding: BufferEncoding, done: () => void): void {
    this._writev([{ chunk, encoding }], done)
  }

  override _writev(writes: Written[], done: () => void): void {
    if (this.connecting) return void this.once('connect', () => this._writev(writes, done))
    const bytes = writtenBytes(writes)
    this.facts.bytesWritten += bytes.length
    this.#noteActivity()
    if (this.peer && bytes.length > 0) this.peer.write(bytes, done)
    else done()
  }

  override _final(done: () => void): void {
    this.peer?.end()
    done()
  }

  override _destroy(error: Error | null, done: (error?: Error | null) => void): void {
    this.peer?.close()
    super._destroy(error, done)
  }

  /** A real socket closes a turn after it is destroyed. node-fetch takes an earlier close for a body cut short. */
  override emit(event: string, ...args: unknown[]): boolean {
    if (event !== 'close') return super.emit(event, ...args)
    setImmediate(() => super.emit('close', Boolean(this.errored)))
    return true
  }

  override resetAndDestroy(): this {
    return this.destroy()
  }

  override ref(): this {
    this.isRefd = true
    this.onRefChange?.()
    return this
  }

  override unref(): this {
    this.isRefd = false
    this.onRefChange?.()
    return this
  }

  override address(): net.AddressInfo | object {
    return this.localAddress ? { address: this.localAddress, family: this.localFamily, port: this.localPort } : {}
  }
}

function remoteAddressOf({ endpoint: { host = '', port } }: VirtualSocket): string | undefined {
  return port === undefined ? undefined : net.isIP(host) ? host : '127.0.0.1'
}

const familyOf = (socket: VirtualSocket): string | undefined =>
  socket.remoteAddress && (net.isIPv6(socket.remoteAddress) ? 'IPv6' : 'IPv4')

// These replace the getters of net.Socket, which ask the operating system.
const GETTERS: Record<string, (socket: VirtualSocket) => unknown> = {
  pending: (socket) => socket.connecting || socket.destroyed,
  remoteAddress: remoteAddressOf,
  remotePort: (socket) => socket.endpoint.port,
  remoteFamily: familyOf,
  localAddress: (socket) => socket.remoteAddress && (familyOf(socket) === 'IPv6' ? '::1' : '127.0.0.1'),
  localPort: (socket) => socket.endpoint.port && socket.facts.localPort,
  localFamily: familyOf,
  bytesRead: (socket) => socket.facts.bytesRead,
  bytesWritten: (socket) => socket.facts.bytesWritten,
}
for (const [name, read] of Object.entries(GETTERS)) {
  Object.defineProperty(VirtualSocket.prototype, name, {
    configurable: true,
    get(this: VirtualSocket) {
      return read(this)
    },
  })
}

/** Makes `stream` the peer of a client: bytes, back-pressure and the end pass both ways. */
export function pipeTo(client: ClientEnd, stream: Duplex): Peer {
  stream.on('data', (chunk: Buffer) => client.deliver(chunk) || stream.pause())
  stream.on('end', () => client.deliver(null))
  stream.on('error', (error) => client.socket.destroy(error))
  stream.on('close', () => stream.readableEnded || client.socket.destroy())
  stream.resume()
  return {
    write: (chunk, done) => void stream.write(chunk, () => done()),
    read: () => void stream.resume(),
    end: () => void stream.end(),
    close: () => void stream.destroy(),
  }
}
