// The ways to the network on Bun and Deno that cannot be intercepted. Each is refused where it can be stopped, and
// warned of where it can only be noticed.
import type { Answerer } from '../../http/exchange.ts'
import { HttpHeaders } from '../../http/headers.ts'
import type { RequestHead } from '../../http/messages.ts'
import { once } from '../../support/lazy.ts'
import { RequestWatcher, type Destination } from '../backstop.ts'
import { hiddenField, type Patches } from '../patches.ts'
import { sessionOn } from '../upstream/http2-upstream.ts'
import { VirtualSocket } from '../wire/virtual-socket.ts'
import { isOwnResponse, isOwnSocket } from './own-traffic.ts'

type Method = (this: object, ...args: unknown[]) => unknown
type Methods = Record<string, Method>

export const headFor = (uri: unknown, method = 'GET'): RequestHead => ({
  method,
  uri: String(uri),
  headers: new HttpHeaders(),
})

const globalNamed = (name: string): Methods | undefined => Reflect.get(globalThis, name) as Methods | undefined

/** `look` runs first, and may throw. */
function before(patches: Patches, owner: unknown, key: string, look: Method): void {
  if (typeof (owner as Methods | undefined)?.[key] !== 'function') return
  patches.replace(
    owner as Methods,
    key,
    (original) =>
      function (...args) {
        look.apply(this, args)
        return original.apply(this, args)
      },
  )
}

function refuseIf(refusal: Error | undefined): void {
  if (refusal) throw refusal
}

/** A promise looks for `then` on what it resolves to, and only a Response from a native fetch has a URL of its own. */
function noticeFetches(patches: Patches, answerer: Answerer): void {
  const cause =
    'a native fetch: Bun.fetch, the undici or node-fetch that is built into Bun, or a reference to fetch from before cassette-vcr was imported'
  patches.define(Response.prototype, 'then', {
    get(this: object): undefined {
      const url = this instanceof Response ? String(Reflect.get(Response.prototype, 'url', this)) : ''
      if (/^(?:https?|s3):/.test(url) && !isOwnResponse(this, url)) answerer.escaped(url, cause)
      return undefined
    },
  })
}

function noticeSockets(patches: Patches, answerer: Answerer, isBun: boolean): void {
  const cause =
    'a native WebSocket: the ws that is built into Bun, or a reference to WebSocket from before cassette-vcr was imported'
  const notice: Method = function () {
    const url = String(Reflect.get(this, 'url'))
    const isServers = Reflect.get(this, '_isServer') === true || hiddenField(this, '[[role]]') === 0
    if (/^wss?:/.test(url) && !isServers && !isOwnSocket(this)) answerer.escaped(url, cause)
  }
  for (const key of ['send', 'close']) before(patches, globalNamed('WebSocket')?.['prototype'], key, notice)
  if (isBun) before(patches, (require('ws') as Methods)['prototype'], 'emit', notice)
}

function noticeS3(patches: Patches, answerer: Answerer): void {
  const client = globalNamed('Bun')?.['S3Client']
  for (const owner of [client, client?.prototype as unknown])
    for (const key of ['file', 'write', 'delete', 'unlink', 'exists', 'size', 'stat', 'list'])
      before(patches, owner, key, () => answerer.escaped('s3://', "Bun's S3 client"))
}

function refuseClasses(patches: Patches, answerer: Answerer): void {
  for (const name of ['EventSource', 'WebSocketStream']) {
    const Native = globalNamed(name) as (new (...args: unknown[]) => object) | undefined
    if (!Native) continue
    const value = new Proxy(Native, {
      construct(target, args: unknown[], newTarget) {
        if (patches.isOn) refuseIf(answerer.slipped(headFor(args[0]), `the native ${name}`))
        return Reflect.construct(target, args, newTarget) as object
      },
    })
    patches.define(globalThis, name, { value, writable: true })
  }
}

function refuseHttp2(patches: Patches, answerer: Answerer): void {
  const session = sessionOn(new VirtualSocket())
  session.destroy()
  before(patches, Object.getPrototypeOf(session), 'request', function (given) {
    const fields = (given ?? {}) as Record<string, string | undefined>
    const { encrypted, socket } = this as { encrypted?: boolean; socket?: { _host?: string; remotePort?: number } }
    const place = [socket?._host, socket?.remotePort].filter(Boolean).join(':')
    const authority = fields[':authority'] ?? (hiddenField(this, 'authority') as string | undefined) ?? place
    const uri = `${encrypted ? 'https' : 'http'}://${authority}${fields[':path'] ?? '/'}`
    refuseIf(answerer.slipped(headFor(uri, fields[':method']), 'node:http2'))
  })
}

interface DenoConnection {
  writable: WritableStream<Uint8Array>
}

/** Deno writes what is piped to a connection's own stream natively, past its `write`. */
function checked(connection: object, check: Method): WritableStream<Uint8Array> {
  const native = Reflect.get(Object.getPrototypeOf(connection) as DenoConnection, 'writable', connection)
  const writer = native.getWriter()
  return new WritableStream({
    write(chunk) {
      check.call(connection, chunk)
      return writer.write(chunk)
    },
    close: () => writer.close(),
    abort: (reason) => writer.abort(reason),
  })
}

/** HTTP that is written by hand on the runtime's own sockets, as the backstop does for those of node:net. */
function refuseByHand(patches: Patches, answerer: Answerer): void {
  const checkerFor = (destination: Destination): Method => {
    const watcher = new RequestWatcher()
    return (data) => {
      const chunk = ArrayBuffer.isView(data) ? Buffer.from(data.buffer, data.byteOffset, data.byteLength) : String(data)
      const request = patches.isOn ? watcher.requestIn([chunk], destination) : undefined
      if (request) refuseIf(answerer.slipped(request))
    }
  }
  const guard = (owner: Methods, key: string, check: Method): void => {
    const original = owner[key]!
    const value: Method = (...args) => {
      check.apply(owner, args)
      return original.apply(owner, args)
    }
    Object.defineProperty(owner, key, { value, configurable: true, writable: true })
  }

  const [bun, deno] = [globalNamed('Bun'), globalNamed('Deno')]
  for (const key of deno ? ['connect', 'connectTls'] : [])
    patches.replace(deno!, key, (connect) => async (...args) => {
      const connection = (await connect.apply(deno!, args)) as Methods
      const check = checkerFor({ encrypted: key === 'connectTls' })
      guard(connection, 'write', check)
      const writable = once(() => checked(connection, check))
      Object.defineProperty(connection, 'writable', { get: writable, configurable: true })
      return connection
    })
  if (bun)
    patches.replace(bun, 'connect', (connect) => (given, ...rest) => {
      const options = given as { socket?: Methods; tls?: unknown }
      const open: Method = function (socket) {
        guard(socket as Methods, 'write', checkerFor({ encrypted: Boolean(options.tls) }))
        return options.socket?.['open']?.call(this, socket)
      }
      return connect.call(
        bun,
        { ...options, socket: Object.assign(Object.create(options.socket ?? null) as object, { open }) },
        ...rest,
      )
    })
}

export function watchUnseen(patches: Patches, answerer: Answerer): void {
  noticeFetches(patches, answerer)
  noticeSockets(patches, answerer, 'Bun' in globalThis)
  noticeS3(patches, answerer)
  refuseClasses(patches, answerer)
  refuseHttp2(patches, answerer)
  refuseByHand(patches, answerer)
}
