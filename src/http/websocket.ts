// The handshake and the frames of WebSocket. The frames are the work of `ws`, which loads at first use.
import type { Writable } from 'node:stream'
import { TextDecoder } from 'node:util'
import { loadedLate } from '../support/lazy.ts'
import { MAX_BODY_BYTES } from '../support/limits.ts'
import { NO_BYTES } from './bytes.ts'
import { digest } from './checksums/digests.ts'
import { HttpHeaders, upgradeOf } from './headers.ts'
import { isJson } from './json.ts'
import type { HttpRequest, RequestHead, ResponseHead, SocketMessage } from './messages.ts'

interface Ws {
  WebSocket: new (url: string, protocols: unknown, options: object) => unknown
  Receiver: new (options: object) => Writable
  Sender: { frame(data: Buffer, options: object): Buffer[] }
  PerMessageDeflate: new (options: object) => { params: object; cleanup(): void }
}

export const ws = loadedLate(() => {
  try {
    // By its file, because under jsdom Jest resolves the name to a browser build, and Bun has a `ws` of its own.
    return require(require.resolve('ws/package.json').replace(/package\.json$/, 'index.js')) as Ws
  } catch {
    // Inside a user's bundle there is no such file.
    return require('ws') as Ws
  }
})

const OPCODES = { text: 1, binary: 2, close: 8, pong: 10 }
const HANDSHAKE_SALT = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11'
/** These two are never on the wire: a close without a code, and a connection that just ended. */
const NO_CODE = 1005
export const DROPPED = 1006

export const isWebSocket = ({ method, headers }: Pick<RequestHead, 'method' | 'headers'>): boolean =>
  method === 'GET' && upgradeOf(headers) === 'websocket'

/** A stored handshake, made to fit the key and the offer of this client. */
export function acceptance({ headers: asked }: RequestHead, stored: ResponseHead): ResponseHead {
  const headers = new HttpHeaders(stored.headers)
  if (!headers.has('upgrade')) headers.append('Upgrade', 'websocket')
  if (!headers.has('connection')) headers.append('Connection', 'Upgrade')
  const key = asked.get('sec-websocket-key') ?? ''
  headers.set('Sec-WebSocket-Accept', digest('sha1', 'base64')(Buffer.from(key + HANDSHAKE_SALT)))
  if (!asked.get('sec-websocket-extensions')?.includes('permessage-deflate')) headers.delete('sec-websocket-extensions')
  return { status: stored.status, statusText: stored.statusText, headers }
}

/** Takes the bytes of one side, and calls `onMessage`. Emits 'ping', and 'error' for bytes that are no frames. */
export function frameReader(from: SocketMessage['from'], onMessage: (message: SocketMessage) => void): Writable {
  const options = { isServer: from === 'client', maxPayload: MAX_BODY_BYTES }
  // With no parameters it keeps the largest window, which inflates whatever the two sides have agreed on.
  const inflater = Object.assign(new (ws().PerMessageDeflate)(options), { params: {} })
  return new (ws().Receiver)({ ...options, extensions: { 'permessage-deflate': inflater } })
    .on('message', (data: Buffer, isBinary: boolean) => onMessage({ from, type: isBinary ? 'binary' : 'text', data }))
    .on('conclude', (code: number, data: Buffer) => onMessage({ from, type: 'close', code, data }))
    .on('close', () => inflater.cleanup())
}

export const LONGEST_REASON = 123

type Frame = Pick<SocketMessage, 'data' | 'code'> & { type: keyof typeof OPCODES }

/** A frame from the server. It is never compressed, which every client has to accept. */
export function frameOf({ type, data, code = NO_CODE }: Frame): Buffer {
  // A stand-in may have made the reason longer than a frame allows. It is cut between characters.
  const reason = (): Buffer => Buffer.from(new TextDecoder().decode(data.subarray(0, LONGEST_REASON), { stream: true }))
  const payload =
    type !== 'close' ? data : code === NO_CODE ? NO_BYTES : Buffer.concat([Buffer.from([code >> 8, code]), reason()])
  return Buffer.concat(ws().Sender.frame(payload, { fin: true, opcode: OPCODES[type], mask: false, readOnly: true }))
}

/** A message as the body of its handshake, so that what compares, masks and redacts requests serves for it too. */
export function asRequest({ method, uri, headers: own }: RequestHead, { data, type }: SocketMessage): HttpRequest {
  const headers = new HttpHeaders(own)
  // A handshake that was written by hand may lack it, and the search for secrets goes by it.
  headers.set('Sec-WebSocket-Version', '13')
  if (type === 'text' && isJson(data.toString())) headers.set('Content-Type', 'application/json')
  return { method, uri, headers, body: data }
}

/** What a message is, without its content. */
export const kindOf = ({ type, code }: SocketMessage): string => (type === 'close' ? `close ${code ?? NO_CODE}` : type)
