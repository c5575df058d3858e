// fetch and every copy of undici. undici announces each connection that it is about to open, and gets a virtual one.
import net from 'node:net'
import type tls from 'node:tls'
import type { Answerer } from '../../http/exchange.ts'
import { clearTimeout, soon } from '../../support/clock.ts'
import { offering, type Claim } from './connect.ts'
import type { Expectation } from '../wire/http1-connection.ts'
import { announceStream } from './http2.ts'
import { ClientConnection, connectionOf, openConnection } from './client-connection.ts'
import { PASS_THROUGH } from '../open-exchange.ts'
import { asUpstream, type Patches } from '../patches.ts'
import { throughTunnel, type Dial } from '../upstream/routes.ts'
import { takeOver } from './take-over.ts'
import { followUndiciRequests, type UndiciRequest } from './undici-requests.ts'

interface Announcement {
  connectParams: { hostname: string; protocol: string; port: string | number }
  connector: (params: object, done: (error: Error | null, socket: net.Socket) => void) => unknown
}

const portOf = ({ connectParams: { port, protocol } }: Announcement): number =>
  Number(port) || (protocol === 'https:' ? 443 : 80)

/** Grants a tunnel without asking the proxy. It is asked once a request in the tunnel is forwarded. */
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
      const started = asUpstream(() => offering(protocols, () => connector(connectParams, done)))
      if (started instanceof net.Socket) opened(started)
    })

/** For a real connection that undici holds, from before the insert or from a connector of the user's own. */
function takenOver(socket: net.Socket, origin: string): ClientConnection {
  return takeOver(socket, (client, toServer) => {
    const closed = (): Error => Object.assign(new Error('socket hang up'), { code: 'ECONNRESET' })
    const connection = new ClientConnection(client, origin, () =>
      toServer.destroyed ? Promise.reject(closed()) : Promise.resolve(toServer),
    )
    toServer.once('close', () => connection.http1.retire())
    return connection
  })
}

export function interceptUndici(patches: Patches, answerer: Answerer): Claim {
  const pendingFor = followUndiciRequests(patches, answerer)
  const announced: Announcement[] = []
  const claimed = new WeakSet<Announcement>()
  let justAnnounced: Announcement | undefined

  const withdraw = ({ connector, connectParams, socket }: Announcement & { socket?: tls.TLSSocket }): void => {
    const alike = announced.filter(
      (other) => other.connector === connector && other.connectParams.hostname === connectParams.hostname,
    )
    const done = alike.find((other) => claimed.has(other)) ?? alike[0]
    if (done) announced.splice(announced.indexOf(done), 1)
    // Also a connection that no request ever uses must be closed at the last eject.
    if (socket?.alpnProtocol !== 'h2') connectionOf(socket)?.retireAtEject()
  }
  patches.subscribe('undici:client:connected', withdraw)
  patches.subscribe('undici:client:connectError', withdraw)
  patches.subscribe<Announcement>('undici:client:beforeConnect', (announcement) => {
    announced.push((justAnnounced = announcement))
    soon(() => (justAnnounced = undefined))
  })

  patches.subscribe<{ request: UndiciRequest; socket: tls.TLSSocket }>(
    'undici:client:sendHeaders',
    ({ request, socket }) => {
      const pending = pendingFor(request) ?? PASS_THROUGH
      if (socket.alpnProtocol === 'h2') return announceStream(pending)
      const origin = String(request.origin).replace(/\/$/, '')
      const connection = connectionOf(socket) ?? (pending === PASS_THROUGH ? undefined : takenOver(socket, origin))
      if (!connection) return
      connection.retireAtEject()
      if (globalThis.clearTimeout !== clearTimeout) connection.stopIdleTimer()
      const handling =
        request.method === 'CONNECT' ? tunnelOn(connection) : { pending, upstream: connection.route.http1 }
      connection.http1.expect({ method: request.method, origin, ...handling })
    },
  )

  return (attempt) => {
    // By port, as a connector may resolve the host itself. One that dials elsewhere may not be speaking HTTP yet.
    const { port, socket } = attempt.options
    const announcement = socket
      ? undefined
      : announced.findLast((candidate) => !claimed.has(candidate) && portOf(candidate) === Number(port))
    if (!announcement) return undefined
    const dial = announcement === justAnnounced ? dialWithConnector(announcement) : undefined
    claimed.add(announcement)
    return openConnection(attempt, answerer, dial)
  }
}
