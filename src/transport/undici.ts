// fetch and every copy of undici. undici announces each connection that it is about to open, and gets a virtual one.
import net from 'node:net'
import type tls from 'node:tls'
import type { BeginRequest, PendingRequest } from '../http/exchange.ts'
import { HttpHeaders } from '../http/headers.ts'
import { soon } from '../support/clock.ts'
import { codeOf } from '../support/errors.ts'
import { withHttp1Only, type Claim, type ConnectOptions } from './connect.ts'
import { Http1Connection, PASS_THROUGH, type Expectation } from './http1-connection.ts'
import { originFor } from './node-http.ts'
import { asUpstream, type Patches } from './patches.ts'
import { dialWith, Route, throughTunnel, whenConnected, type Dial } from './routes.ts'
import { tap } from './tap.ts'
import { trackUndiciRequests, type UndiciRequest } from './undici-requests.ts'
import { VirtualSocket, type ClientEnd } from './virtual-socket.ts'

interface Announcement {
  connectParams: { hostname: string; protocol: string; port: string | number }
  connector: (params: object, done: (error: Error | null, socket: net.Socket) => void) => unknown
}

interface Link {
  connection: Http1Connection
  route: Route
}

/** They outlive an eject: a connection that was busy then may be used again under the next cassette. */
const links = new WeakMap<object, Link>()

const portOf = ({ connectParams: { port, protocol } }: Announcement): number =>
  Number(port) || (protocol === 'https:' ? 443 : 80)

class UndiciSocket extends VirtualSocket {
  /** undici asserts that it never sees this code on an open socket. Here every failure comes on an open socket. */
  override emit(event: string, ...args: unknown[]): boolean {
    const error = args[0] as { code?: string | undefined }
    if (event !== 'error' || codeOf(error) !== 'ERR_TLS_CERT_ALTNAME_INVALID') return super.emit(event, ...args)
    error.code = undefined
    try {
      return super.emit(event, ...args)
    } finally {
      error.code = 'ERR_TLS_CERT_ALTNAME_INVALID'
    }
  }
}

function link(client: ClientEnd, origin: string, dial: Dial, onClose: () => void): Link {
  const route = new Route(dial)
  const unannounced = (method: string): Expectation => ({
    method,
    origin,
    upstream: route.upstream,
    pending: PASS_THROUGH,
  })
  const connection = new Http1Connection(client, unannounced, () => {
    route.close()
    onClose()
  })
  links.set(client.socket, { connection, route })
  return { connection, route }
}

/** Grants a tunnel without asking the proxy. It is asked once a request in the tunnel is forwarded. */
function tunnelOn(route: Route): Pick<Expectation, 'pending' | 'upstream'> {
  return {
    pending: PASS_THROUGH,
    upstream(outgoing, sink) {
      route.dial = throughTunnel(route.dial, outgoing)
      sink.start({ status: 200, statusText: 'Connection Established', headers: new HttpHeaders() })
      sink.end()
      return () => {}
    },
  }
}

/** The connector brings the client's connect timeout, its TLS sessions and any checks of its own. */
const dialWithConnector =
  ({ connector, connectParams }: Announcement): Dial =>
  (opened) =>
    new Promise((resolve, reject) => {
      const started = asUpstream(() =>
        withHttp1Only(() =>
          connector(connectParams, (error, socket) => {
            if (error) return reject(error)
            opened(socket)
            resolve(socket)
          }),
        ),
      )
      if (started instanceof net.Socket) opened(started)
    })

export function interceptUndici(patches: Patches, begin: BeginRequest): Claim {
  const pendingFor = trackUndiciRequests(patches, begin)
  const open = new Set<Http1Connection>()
  const announced: Announcement[] = []
  let justAnnounced: Announcement | undefined
  patches.onUndo(() => {
    for (const connection of open) connection.retire()
  })

  const track = (client: ClientEnd, origin: string, dial: Dial): Link => {
    const made = link(client, origin, dial, () => open.delete(made.connection))
    open.add(made.connection)
    return made
  }

  const withdraw = ({ connector, connectParams }: Announcement): void => {
    const index = announced.findIndex(
      (other) => other.connector === connector && other.connectParams.hostname === connectParams.hostname,
    )
    if (index !== -1) announced.splice(index, 1)
  }
  patches.subscribe<Announcement>('undici:client:beforeConnect', (announcement) => {
    announced.push((justAnnounced = announcement))
    soon(() => (justAnnounced = undefined))
  })
  patches.subscribe('undici:client:connected', withdraw)
  patches.subscribe('undici:client:connectError', withdraw)

  patches.subscribe<{ request: UndiciRequest; socket: net.Socket }>(
    'undici:client:sendHeaders',
    ({ request, socket }) => {
      if ((socket as tls.TLSSocket).alpnProtocol === 'h2') return
      const origin = String(request.origin).replace(/\/$/, '')
      const pending: PendingRequest = pendingFor(request) ?? PASS_THROUGH
      if (!links.has(socket)) {
        if (pending === PASS_THROUGH) return
        tap(socket, (client, far) => {
          const { connection } = track(client, origin, () =>
            far.destroyed ? Promise.reject(closedError()) : Promise.resolve(far),
          )
          far.once('close', () => connection.retire())
          return connection
        })
      }
      const { connection, route } = links.get(socket)!
      const handling = request.method === 'CONNECT' ? tunnelOn(route) : { pending, upstream: route.upstream }
      connection.expect({ method: request.method, origin, ...handling })
    },
  )

  return (options, isSecure, connect) => {
    const tunnel = options.socket && links.get(options.socket)
    const port = Number(options.port)
    const announcement = options.socket ? undefined : announced.findLast((candidate) => portOf(candidate) === port)
    if (!tunnel && !announcement) return undefined

    const host = options.host ?? 'localhost'
    const socket = new UndiciSocket({
      host,
      port: options.path ? undefined : port,
      tls: isSecure ? { servername: options.servername, alpnProtocol: 'http/1.1' } : undefined,
    })
    const again = (extra?: ConnectOptions): net.Socket =>
      connect({ ...options, ...(isSecure && { ALPNProtocols: ['http/1.1'] }), ...extra })
    let dial = dialWith(again)
    if (tunnel) {
      open.delete(tunnel.connection)
      socket.once('close', () => options.socket!.destroy())
      dial = async (opened) => {
        const inner = await tunnel.route.dial(opened)
        const secured = asUpstream(() => again({ socket: inner }))
        opened(secured)
        return await whenConnected(secured)
      }
    } else if (announcement && justAnnounced === announcement) dial = dialWithConnector(announcement)
    justAnnounced = undefined
    socket.peer = track(socket, originFor(isSecure, host, port), dial).connection
    return socket.startConnecting()
  }
}

const closedError = (): Error => Object.assign(new Error('socket hang up'), { code: 'ECONNRESET' })
