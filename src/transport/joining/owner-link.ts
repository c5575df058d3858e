// How a Node process or thread connects to the owner.
import net from 'node:net'
import { URL } from 'node:url'
import { markAsUpstream } from '../backstop.ts'
import { asUpstream } from '../patches.ts'
import { Link } from './link.ts'

/** The listener is a proxy, and a tunnel to this name is a link. */
export const LINK_TARGET = 'cassette-vcr.invalid:1'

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
  // The listener says nothing before its first packet, unless it refuses the secret. No packet starts with a letter.
  socket.once('data', (first: Buffer) => {
    if (first.toString('latin1', 0, 5) === 'HTTP/') return void socket.destroy()
    socket.on('data', (bytes: Buffer) => link.receive(bytes))
    link.receive(first)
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
