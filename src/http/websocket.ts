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
    // ws is loaded by its file, because under jsdom Jest resolves the name to a browser build, and Bun has its own ws.
    return require(require.resolve('ws/package.json').replace(/package\.json$/, 'index.js')) as Ws
  } catch {
    // Inside a user's bundle there is no such file.
    return require('ws') as Ws
  }
})

const OPCODES = { text: 1, binary: 2, close: 8, pong: 10 }
const HANDSHAKE_SALT = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11'
/** These two codes are never sent. They stand for a close without a code, and for a connection that just ended. */
const NO_CODE = 1005
export const DROPPED = 1006

export const isWebSocket = ({ method, headers }: Pick<RequestHead, 'method' | 'headers'>): boolean =>
  method === 'GET' && upgradeOf(headers) === 'websocket'

/** Fits a stored handshake response to the key and the extensions that this client sent. */
export function acceptance({ headers: asked }: RequestHead, stored: ResponseHead): ResponseHead {
  const headers = new HttpHeaders(stored.headers)
  if (!headers.has('upgrade')) headers.append('Upgrade', 'websocket')
  if (!headers.has('connection')) headers.append('Connection', 'Upgrade')
  const key = asked.get('sec-websocket-key') ?? ''
  headers.set('Sec-WebSocket-Accept', digest('sha1', 'base64')(Buffer.from(key + HANDSHAKE_SALT)))
  if (!asked.get('sec-websocket-extensions')?.includes('permessage-deflate')) headers.delete('sec-websocket-extensions')
  return { status: stored.status, statusText: stored.statusText, headers }
}

/** The stream takes one side's bytes and calls `onMessage`. It emits 'ping', and 'error' for an invalid frame. */
export function frameReader(from: SocketMessage['from'], onMessage: (message: SocketMessage) => void): Writable {
  const options = { isServer: from === 'client', maxPayload: MAX_BODY_BYTES }
  // An inflater without parameters keeps the largest window, so it reads whatever the two sides have agreed on.
  const inflater = Object.assign(new (ws().PerMessageDeflate)(options), { params: {} })
  return new (ws().Receiver)({ ...options, extensions: { 'permessage-deflate': inflater } })
    .on('message', (data: Buffer, isBinary: boolean) => onMessage({ from, type: isBinary ? 'binary' : 'text', data }))
    .on('conclude', (code: number, data: Buffer) => onMessage({ from, type: 'close', code, data }))
    .on('close', () => inflater.cleanup())
}

export const LONGEST_REASON = 123

type Frame = Pick<SocketMessage, 'data' | 'code'> & { type: keyof typeof OPCODES }

/** Makes a frame from the server. The frame is never compressed, which every client has to accept. */
export function frameOf({ type, data, code = NO_CODE }: Frame): Buffer {
  // A stand-in may have made the reason longer than a frame allows, so the reason is cut between two characters.
  const reason = (): Buffer => Buffer.from(new TextDecoder().decode(data.subarray(0, LONGEST_REASON), { stream: true }))
  const payload =
    type !== 'close' ? data : code === NO_CODE ? NO_BYTES : Buffer.concat([Buffer.from([code >> 8, code]), reason()])
  return Buffer.concat(ws().Sender.frame(payload, { fin: true, opcode: OPCODES[type], mask: false, readOnly: true }))
}

/** Makes a message the body of its handshake, so that it can be compared, masked and redacted like a request. */
export function asRequest({ method, uri, headers: own }: RequestHead, { data, type }: SocketMessage): HttpRequest {
  const headers = new HttpHeaders(own)
  // The search for secrets knows a WebSocket by this header, which a handshake that was written by hand may lack.
  headers.set('Sec-WebSocket-Version', '13')
  if (type === 'text' && isJson(data.toString())) headers.set('Content-Type', 'application/json')
  return { method, uri, headers, body: data }
}

/** Describes a message without its content: `text`, `binary` or `close 1000`. */
export const kindOf = ({ type, code }: SocketMessage): string => (type === 'close' ? `close ${code ?? NO_CODE}` : type)
