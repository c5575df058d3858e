// HTTP that is written by hand on the sockets of Bun and Deno is refused, as the backstop does for those of node:net.
import { toBuffer } from '../../http/bytes.ts'
import type { Answerer } from '../../http/exchange.ts'
import { once } from '../../support/lazy.ts'
import { RequestWatcher, type Destination } from '../backstop.ts'
import type { Patches } from '../patches.ts'
import { globalNamed, type Method, type Methods } from './runtime.ts'

/** Deno writes what is piped to a connection's own stream natively, past its `write`. */
function checked(connection: object, check: Method): WritableStream<Uint8Array> {
  const native = Reflect.get(Object.getPrototypeOf(connection) as object, 'writable', connection) as WritableStream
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

export function refuseByHand(patches: Patches, answerer: Answerer): void {
  const checkerFor = (destination: Destination): Method => {
    const watcher = new RequestWatcher()
    return (data) => {
      const bytes = data instanceof ArrayBuffer ? Buffer.from(data) : data
      const chunk = ArrayBuffer.isView(bytes) ? toBuffer(bytes as Uint8Array) : String(bytes)
      const request = patches.isOn ? watcher.requestIn([chunk], destination) : undefined
      const refusal = request && answerer.slipped(request)
      if (refusal) throw refusal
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
        const check = checkerFor({ encrypted: Boolean(options.tls) })
        for (const key of ['write', 'end']) guard(socket as Methods, key, check)
        return options.socket?.['open']?.call(this, socket)
      }
      const socket = Object.assign(Object.create(options.socket ?? null) as object, { open })
      return connect.call(bun, { ...options, socket }, ...rest)
    })
}
