// Makes a client's HTTP/2 session and streams act on a virtual socket as they do on a real one.
import http2 from 'node:http2'
import type net from 'node:net'
import { soon } from '../../support/clock.ts'
import { Gate } from '../gate.ts'
import { bytesWrittenTo, ownSocketOf, sendReset } from '../internals/http2.ts'

const { NGHTTP2_STREAM_STATE_HALF_CLOSED_REMOTE, NGHTTP2_STREAM_STATE_OPEN } = http2.constants

const fitted = new WeakSet<http2.Http2Session>()

/**
 * undici destroys its socket at a GOAWAY. On a real socket the session learns of that before it does anything else.
 * Through Node's wrapper it would learn some turns later, and fail the requests that were made in between.
 */
export function fitSession(session: http2.Http2Session, socket: net.Socket): void {
  if (fitted.has(session)) return
  fitted.add(session)
  session.on('goaway', (code: number) => {
    if (!socket.errored) return
    ownSocketOf(session)?.destroy()
    if (code === 0) session.destroy(socket.errored)
  })
}

/**
 * A `pipeline` destroys a stream in the middle of its `close`, before Node has reset it. If the stream has unsent
 * bytes then, Node writes empty frames until the process runs out of memory. A virtual socket makes that likely.
 */
export function resetBeforeDestroy(stream: http2.ClientHttp2Stream): void {
  const destroy = stream._destroy.bind(stream)
  stream._destroy = (error, done) => {
    const isInClose = stream.aborted && !stream.writableEnded && !stream.rstCode && !stream.state.remoteClose
    if (isInClose && stream.writableLength > 0) sendReset(stream, 0)
    destroy(error, done)
  }
}

/**
 * On a real socket, a response that ends before the upload does emits 'end' while its stream is still open. undici 6
 * fails the request if the stream is half closed by then, as it is on a virtual socket.
 */
export function endWhileOpen(stream: http2.ClientHttp2Stream): void {
  stream.once('end', () => {
    const { state } = stream
    if (state.state !== NGHTTP2_STREAM_STATE_HALF_CLOSED_REMOTE) return
    const value = { ...state, state: NGHTTP2_STREAM_STATE_OPEN }
    Object.defineProperty(stream, 'state', { value, configurable: true })
    soon(() => Reflect.deleteProperty(stream, 'state'))
  })
}

/**
 * Keeps an upload from finishing until the gate opens. Node finishes it as soon as its session has the bytes, so a
 * `pipeline` would resolve before a miss is known.
 */
export function holdFinish(stream: http2.ClientHttp2Stream): Gate {
  const gate = new Gate()
  const opened = gate.shut()
  const final = stream._final.bind(stream)
  let hasResponse = false
  // This listener comes first, because a client may end its upload in its own.
  stream.once('response', () => (hasResponse = true))
  stream._final = (done) => {
    const isShort = Number(bytesWrittenTo(stream)) < Number(stream.sentHeaders['content-length'])
    if (!hasResponse || !isShort) return final((error) => void opened.then(() => done(error)))
    // The client ends its upload short because it has an answer. Our session would take that for a protocol error, and
    // drop the rest of a response that the real server had already sent.
    if (stream.readableEnded) stream.destroy()
    else stream.once('end', () => stream.destroy())
    done()
  }
  return gate
}
