// Intercepts fetch and every copy of undici. undici announces each new connection, and gets a virtual socket for it.
import net from 'node:net'
import type tls from 'node:tls'
import { URL } from 'node:url'
import type { Answerer } from '../../http/exchange.ts'
import { clearTimeout, soon } from '../../support/clock.ts'
import { offered, type SocketProvider } from './connect.ts'
import type { Expectation } from '../wire/http1-connection.ts'
import { announceStream } from './http2.ts'
import { ClientConnection, connectionOf, openConnection } from './client-connection.ts'
import { PASS_THROUGH } from '../open-exchange.ts'
import { connectorOf, stopIdleTimer, type Connector } from '../internals/undici.ts'
import { asUpstream, type Patches } from '../patches.ts'
import { throughTunnel, type Dial } from '../upstream/routes.ts'
import { takeOver } from '../internals/take-over.ts'
import { carriesEarlierRequest } from '../backstop.ts'
import { askingMockFirst } from '../neighbours/ask-mock-first.ts'
import { isSocketMockOn } from '../neighbours/socket-mocks.ts'
import { followUndiciRequests, TUNNEL, type UndiciRequest } from './undici-requests.ts'

interface Announcement {
  connectParams: { hostname: string; protocol: string; port: string | number }
  connector: Connector
}

type Sending = { request: UndiciRequest; socket: tls.TLSSocket }

const portOf = ({ connectParams: { port, protocol } }: Announcement): number =>
  Number(port) || (protocol === 'https:' ? 443 : 80)

/** Grants a tunnel at once. The real proxy is asked only when a request in the tunnel is forwarded. */
function tunnelOn({ route, http1 }: ClientConnection): Pick<Expectation, 'pending' | 'upstream'> {
  return {
    pending: PASS_THROUGH,
    upstream(outgoing) {
      route.dial = throughTunnel(route.dial, outgoing)
      http1.grantTunnel()
      return () => {}
    },
  }
}

/** The connector brings the client's connect timeout, its TLS sessions and any checks of its own. */
const dialWithConnector =
  ({ connector, connectParams }: Announcement): Dial =>
  (opened, protocols) =>
    new Promise((resolve, reject) => {
      const done = (error: Error | null, socket: net.Socket): void => {
        if (error) return reject(error)
        opened(socket)
        resolve(socket)
      }
      const started = asUpstream(() => offered.during(protocols, () => connector(connectParams, done)))
      if (started instanceof net.Socket) opened(started)
    })

/** Opens a new connection for a request that a mock has let pass, since undici's socket may lead to that mock. */
function dialAnew(socket: net.Socket, origin: string): Dial {
  const { host, hostname, protocol, port } = new URL(origin)
  const connectParams = { host, hostname: hostname.replace(/^\[|\]$/g, ''), protocol, port }
  return dialWithConnector({ connector: connectorOf(socket), connectParams })
}

/** Takes over a real connection that undici holds, from before the insert or from the user's own connector. */
function takenOver(socket: net.Socket, origin: string, answerer: Answerer): ClientConnection {
  return takeOver(socket, (client, toServer) => {
    const closed = (): Error => Object.assign(new Error('socket hang up'), { code: 'ECONNRESET' })
    const same: Dial = () => (toServer.destroyed ? Promise.reject(closed()) : Promise.resolve(toServer))
    const connection = new ClientConnection(
      client,
      origin,
      isSocketMockOn() ? dialAnew(socket, origin) : same,
      answerer,
    )
    toServer.once('close', () => connection.http1.retire())
    return connection
  })
}

export function interceptUndici(patches: Patches, answerer: Answerer): SocketProvider {
  const announced: Announcement[] = []
  const served = new WeakSet<Announcement>()
  let justAnnounced: Announcement | undefined

  // A CONNECT to the address that undici is connecting to comes from a proxy agent. Any other CONNECT is made by hand.
  const isTunnel = ({ method, path }: UndiciRequest): boolean =>
    method === 'CONNECT' &&
    announced.some((each) => path.replace(/[[\]]/g, '') === `${each.connectParams.hostname}:${portOf(each)}`)
  const pendingFor = followUndiciRequests(patches, answerer, isTunnel)

  const withdraw = ({ connector, connectParams, socket }: Announcement & { socket?: tls.TLSSocket }): void => {
    const alike = announced.filter(
      (other) => other.connector === connector && other.connectParams.hostname === connectParams.hostname,
    )
    const done = alike.find((other) => served.has(other)) ?? alike[0]
    if (done) announced.splice(announced.indexOf(done), 1)
    // The last eject must also close a connection that no request ever used.
    if (socket?.alpnProtocol !== 'h2') connectionOf(socket)?.retireAtEject()
  }
  patches.subscribe('undici:client:connected', withdraw)
  patches.subscribe('undici:client:connectError', withdraw)
  patches.subscribe<Announcement>('undici:client:beforeConnect', (announcement) => {
    announced.push((justAnnounced = announcement))
    soon(() => (justAnnounced = undefined))
  })

  patches.subscribe<Sending>('undici:client:sendHeaders', ({ request, socket }) => {
    const known = pendingFor(request)
    if (socket.alpnProtocol === 'h2') {
      // Only undici 7 and later get here. Earlier versions stall if an idle HTTP/2 connection closes, so theirs stay.
      connectionOf(socket)?.retireAtEject()
      return announceStream(known)
    }
    announceStream(undefined)
    if (!known && carriesEarlierRequest(socket)) return
    const pending = known ?? answerer.begin()
    const origin = String(request.origin).replace(/\/$/, '')
    const connection = connectionOf(socket) ?? takenOver(socket, origin, answerer)
    connection.retireAtEject()
    if (globalThis.clearTimeout !== clearTimeout) stopIdleTimer(socket)
    const handling = pending === TUNNEL ? tunnelOn(connection) : { pending, upstream: connection.route.http1 }
    connection.http1.expect(askingMockFirst({ method: request.method, origin, ...handling }))
  })

  return (attempt) => {
    // Only the port is compared, as a connector may resolve the host itself. Another port may not speak HTTP at all.
    const { port, socket } = attempt.options
    const announcement = socket
      ? undefined
      : announced.findLast((candidate) => !served.has(candidate) && portOf(candidate) === Number(port))
    if (!announcement) return undefined
    const dial = announcement === justAnnounced ? dialWithConnector(announcement) : undefined
    served.add(announcement)
    return openConnection(attempt, answerer, dial)
  }
}
