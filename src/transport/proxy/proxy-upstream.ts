// Reaches the real server as a proxy's client would have: with its proxy, certificate checks and client certificate.
import { once } from 'node:events'
import net from 'node:net'
import path from 'node:path'
import tls from 'node:tls'
import { DISCARDING_SINK } from '../../http/exchange.ts'
import { HttpHeaders } from '../../http/headers.ts'
import { normalUrl, originOf, portOf } from '../../http/url.ts'
import { fs, withoutFsStubs } from '../../support/disk.ts'
import { IncomingBody } from '../incoming-body.ts'
import type { Outgoing, Upstream } from '../open-exchange.ts'
import { dialWith, Route, throughTunnel, type Dial } from '../upstream/routes.ts'
import { ownProxyFor, type OwnProxy, type ProxySettings } from './own-proxy.ts'

type Part = 'cert' | 'key' | 'pfx'

/** An entry of Playwright's `clientCertificates`. Its paths are relative to `folder`. */
export type ClientCertificate = { origin: string; passphrase?: string; folder?: string } & { [P in Part]?: Buffer } & {
  [P in Part as `${P}Path`]?: string
}

/** The network options that the user gave a context or a program. That gets ours instead, so the proxy applies these. */
export interface NetworkSettings {
  proxy?: ProxySettings | undefined
  ignoreHTTPSErrors?: boolean | undefined
  clientCertificates?: ClientCertificate[] | undefined
  /** The certificates to trust, in place of Node's. */
  authorities?: string[] | undefined
}

export const CERTIFICATE_PROBLEM = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY/

interface Address {
  host: string
  port: number
}

const SOCKS_PORT = 1080

function addressOf(origin: string): Address {
  const url = normalUrl(origin)
  return { host: url.host.replace(/^\[|\]$/g, ''), port: Number(portOf(url) || SOCKS_PORT) }
}

/** A browser takes every name under `.localhost` for this machine, whatever the resolver says. */
const direct = ({ host, port }: Address): Dial =>
  dialWith(() => net.connect({ host: host.endsWith('.localhost') ? 'localhost' : host, port, noDelay: true }))

const secured =
  (dial: Dial, { host }: Address, options: tls.ConnectionOptions): Dial =>
  async (opened, protocols) => {
    const socket = await dial(opened, protocols)
    const name = net.isIP(host) ? {} : { servername: host }
    const overTls = dialWith((ALPNProtocols) => tls.connect({ ...options, ...name, host, socket, ALPNProtocols }))
    return await overTls(opened, protocols)
  }

/** Connects with SOCKS 5 and no login, which is all that browsers support. */
const throughSocks =
  (dial: Dial, { host, port }: Address): Dial =>
  async (opened, protocols) => {
    const socket = await dial(opened, protocols)
    const closed = once(socket, 'close').then(() => [Buffer.alloc(0)])
    const ask = async (...parts: (number[] | Buffer)[]): Promise<void> => {
      socket.write(Buffer.concat(parts.map((part) => Buffer.from(part))))
      const [reply] = (await Promise.race([once(socket, 'data'), closed])) as [Buffer]
      if (reply[1] === 0) return
      socket.destroy()
      throw new Error(`The SOCKS proxy refused the connection${reply[1] ? `, with code ${reply[1]}` : ''}`)
    }
    await ask([5, 1, 0])
    await ask([5, 1, 0, 3, host.length], Buffer.from(host), [port >> 8, port & 0xff])
    return socket
  }

function withAuthorization(headers: HttpHeaders, { authorization }: OwnProxy): HttpHeaders {
  return authorization ? new HttpHeaders([...headers, ['Proxy-Authorization', authorization]]) : headers
}

function connectRequest(origin: string, proxy: OwnProxy): Outgoing {
  const url = normalUrl(origin)
  const target = `${url.host}:${portOf(url)}`
  const head = {
    method: 'CONNECT',
    uri: origin,
    headers: withAuthorization(new HttpHeaders([['Host', target]]), proxy),
  }
  return { ...head, target, body: IncomingBody.of(undefined, head, DISCARDING_SINK) }
}

function clientCertificateFor(origin: string, all: ClientCertificate[] = []): tls.ConnectionOptions {
  const own = all.find((each) => originOf(normalUrl(each.origin)) === origin)
  if (!own) return {}
  const read = (part: Part, file = own[`${part}Path`]): Buffer | undefined =>
    own[part] ??
    (file === undefined ? undefined : withoutFsStubs(() => fs.readFileSync(path.resolve(own.folder ?? '', file))))
  return { cert: read('cert'), key: read('key'), pfx: read('pfx'), passphrase: own.passphrase }
}

/** Reading many certificates is slow, so each list is read once. */
const contexts = new WeakMap<string[], tls.SecureContext>()

function checksOf({ ignoreHTTPSErrors, authorities: ca }: NetworkSettings): tls.ConnectionOptions {
  if (ignoreHTTPSErrors) return { rejectUnauthorized: false }
  if (ca && !contexts.has(ca)) contexts.set(ca, tls.createSecureContext({ ca }))
  return ca ? { secureContext: contexts.get(ca) } : {}
}

/** The way to `origin` below its TLS. Without `isTunnel` it ends at the user's HTTP proxy, if there is one. */
function wayTo(origin: string, isTunnel: boolean, proxy: OwnProxy | undefined, settings: NetworkSettings): Dial {
  if (!proxy) return direct(addressOf(origin))
  const first = addressOf(proxy.url.href)
  const dial = proxy.url.protocol === 'https:' ? secured(direct(first), first, checksOf(settings)) : direct(first)
  if (proxy.url.protocol.startsWith('socks')) return throughSocks(dial, addressOf(origin))
  return isTunnel ? throughTunnel(dial, connectRequest(origin, proxy)) : dial
}

/** Opens a connection to `origin` for a client that does its own TLS. */
export const openTunnel = (origin: string, settings: NetworkSettings): Promise<net.Socket> =>
  wayTo(origin, true, ownProxyFor(origin, settings.proxy), settings)(() => {}, ['http/1.1'])

/** Opens one kept-alive connection to `origin`. With `inTunnel`, the user's proxy is asked for a tunnel too. */
export function openUpstream(
  origin: string,
  inTunnel: boolean,
  settings: NetworkSettings,
): { upstream: Upstream; close: () => void } {
  const proxy = ownProxyFor(origin, settings.proxy)
  const isSocks = proxy?.url.protocol.startsWith('socks')
  const isSecure = origin.startsWith('https:')
  const isTunnel = inTunnel || isSecure
  let dial = wayTo(origin, isTunnel, proxy, settings)
  if (isSecure) {
    const options = { ...checksOf(settings), ...clientCertificateFor(origin, settings.clientCertificates) }
    dial = secured(dial, addressOf(origin), options)
  }

  const route = new Route(dial)
  const forProxy = (outgoing: Outgoing): Outgoing =>
    proxy && !isSocks && !isTunnel
      ? { ...outgoing, target: origin + outgoing.target, headers: withAuthorization(outgoing.headers, proxy) }
      : outgoing
  return { upstream: (outgoing, sink) => route.http1(forProxy(outgoing), sink), close: () => route.close() }
}
