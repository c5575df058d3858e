// net.connect and tls.connect. A connection that no HTTP client is known to be opening is not touched at all.
import net from 'node:net'
import tls from 'node:tls'
import { inUpstream, type Patches } from './patches.ts'
import type { VirtualSocket } from './virtual-socket.ts'

export type ConnectOptions = tls.ConnectionOptions

/** Returns a virtual socket if the connection is its to take. `connect` opens a real one. */
export type Claim = (
  options: ConnectOptions,
  isSecure: boolean,
  connect: (options: ConnectOptions) => net.Socket,
) => VirtualSocket | undefined

type Connect = (...args: unknown[]) => net.Socket

let isHttp1Only = false

/** A TLS connection that `task` opens offers no other protocol. */
export function withHttp1Only<T>(task: () => T): T {
  isHttp1Only = true
  try {
    return task()
  } finally {
    isHttp1Only = false
  }
}

function optionsIn(args: unknown[]): ConnectOptions {
  const [first, second] = args
  const options = args.find((arg) => typeof arg === 'object' && arg !== null)
  if (first === options) return options as ConnectOptions
  const isPort = Number(first) > 0
  return {
    ...(isPort ? { port: Number(first) } : { path: String(first) }),
    ...(typeof second === 'string' && { host: second }),
    ...options,
  }
}

export function interceptConnect(patches: Patches, claims: Claim[]): void {
  const intercept =
    (isSecure: boolean) =>
    (connect: Connect): Connect =>
    (...args) => {
      if (args.length === 0) return connect()
      const options = optionsIn(args)
      if (isSecure && isHttp1Only)
        return connect({ ...options, ALPNProtocols: ['http/1.1'] }, ...args.filter((arg) => typeof arg === 'function'))
      if (inUpstream()) return connect(...args)
      for (const claim of claims) {
        const socket = claim(options, isSecure, connect)
        if (!socket) continue
        const onConnect = args.at(-1)
        if (typeof onConnect === 'function')
          socket.once(isSecure ? 'secureConnect' : 'connect', onConnect as () => void)
        return socket
      }
      return connect(...args)
    }
  patches.replace(net as unknown as Record<'connect', Connect>, 'connect', intercept(false))
  patches.replace(net as unknown as Record<'createConnection', Connect>, 'createConnection', intercept(false))
  patches.replace(tls as unknown as Record<'connect', Connect>, 'connect', intercept(true))
}
