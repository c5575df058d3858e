// How a Node process or thread connects to the owner.
import net from 'node:net'
import { URL } from 'node:url'
import { markAsUpstream } from '../backstop.ts'
import { asUpstream } from '../patches.ts'
import { Link } from './link.ts'
import { PATIENCE_MS } from './threads.ts'

/** The listener is a proxy, and a tunnel to this name is a link. */
export const LINK_TARGET = 'cassette-vcr.invalid:1'

/** The listener's first bytes. A forged tag may name the port of any other server. */
export const GREETING = 'cassette-vcr link 1\n'

const links = new Map<string, Link>()

function connect(port: number, secret: string): Link {
  const socket = asUpstream(() => new net.Socket().connect({ host: '127.0.0.1', port, noDelay: true }))
  markAsUpstream(socket, true)
  const login = Buffer.from(`:${secret}`).toString('base64')
  socket.write(`CONNECT ${LINK_TARGET} HTTP/1.1\r\nHost: ${LINK_TARGET}\r\nProxy-Authorization: Basic ${login}\r\n\r\n`)
  const link = new Link({
    isOwner: false,
    write: (packet) => void socket.write(packet),
    onBusy: (isBusy) => (isBusy ? socket.ref() : socket.unref()),
  })
  socket.setTimeout(PATIENCE_MS, () => socket.destroy())
  socket.once('data', (first: Buffer) => {
    if (first.toString('latin1', 0, GREETING.length) !== GREETING) return void socket.destroy()
    socket.setTimeout(0).on('data', (bytes: Buffer) => link.receive(bytes))
    link.receive(first.subarray(GREETING.length))
  })
  socket.on('error', () => {}).on('close', () => link.close())
  return link
}

/** `address` has the form `http://ticket:secret@127.0.0.1:port`. Whatever host it names, only loopback is dialled. */
export function linkTo(address: string): Link {
  const { port, password } = new URL(address)
  const key = `${password}@${port}`
  if (links.get(key)?.isClosed !== false) {
    for (const [other, { isClosed }] of links) if (isClosed) links.delete(other)
    links.set(key, connect(Number(port), password))
  }
  return links.get(key)!
}
