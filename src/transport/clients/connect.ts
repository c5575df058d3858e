// Patches net.connect and tls.connect. A connection is left alone unless an HTTP client is known to be opening it.
import net from 'node:net'
import tls from 'node:tls'
import type { Protocol } from '../../http/exchange.ts'
import { CallScoped, inUpstream, type Patches } from '../patches.ts'

type ConnectOptions = tls.ConnectionOptions
type Connect = (...args: unknown[]) => net.Socket

export interface Attempt {
  options: ConnectOptions
  isSecure: boolean
  /** The function that the client called. */
  entry: Connect
  /** Opens a real connection. */
  connect: (options: ConnectOptions) => net.Socket
}

/** Returns a virtual socket if it recognises the client that is connecting. */
export type SocketProvider = (attempt: Attempt) => net.Socket | undefined

/** While this is set, a new TLS connection offers these protocols and no others. */
export const offered = new CallScoped<Protocol[]>()

function optionsIn(args: unknown[]): ConnectOptions {
  const [first, second] = args
  const options = args.find((arg) => typeof arg === 'object' && arg !== null)
  // The options are copied, because we connect later, and the caller may have changed its object by then.
  if (first === options) return { ...options }
  const place = Number(first) > 0 ? { port: Number(first) } : { path: String(first) }
  return { ...place, ...(typeof second === 'string' && { host: second }), ...options }
}

export function interceptConnect(patches: Patches, providers: SocketProvider[]): void {
  function intercept(module: object, name: string, isSecure: boolean): void {
    const entry: Connect = patches.replace(module as Record<string, Connect>, name, (connect) => (...args) => {
      const options = optionsIn(args)
      const onConnect = args.find((arg) => typeof arg === 'function') as (() => void) | undefined
      if (isSecure && offered.value) return connect({ ...options, ALPNProtocols: offered.value }, onConnect)
      for (const provide of inUpstream() ? [] : providers) {
        const socket = provide({ options, isSecure, entry, connect })
        if (socket) return onConnect ? socket.once(isSecure ? 'secureConnect' : 'connect', onConnect) : socket
      }
      return connect(...args)
    })
  }
  intercept(net, 'connect', false)
  intercept(net, 'createConnection', false)
  intercept(tls, 'connect', true)
}
