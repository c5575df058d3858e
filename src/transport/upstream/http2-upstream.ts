// Sends a stream on to the real server.
import http2 from 'node:http2'
import type net from 'node:net'
import type { ResponseSink } from '../../http/exchange.ts'
import { HttpHeaders, type HeaderPair } from '../../http/headers.ts'
import type { ResponseHead } from '../../http/messages.ts'
import { codeOf, toError } from '../../support/errors.ts'
import { once } from '../../support/lazy.ts'
import { sessionOn, type Session } from '../internals/http2.ts'
import { addTo } from '../../support/values.ts'
import { unreadOf } from './unread.ts'
import { untraced } from '../neighbours/tracers.ts'
import type { Leaving, Outgoing } from '../open-exchange.ts'
import { asUpstream } from '../patches.ts'

const { NGHTTP2_CANCEL, NGHTTP2_FLAG_END_STREAM, NGHTTP2_NO_ERROR } = http2.constants
const CLOSED_EARLY = new Error('The server closed the connection before it had sent its settings')

export const withoutPseudoHeaders = (raw: readonly string[]): HttpHeaders =>
  new HttpHeaders([...HttpHeaders.fromRaw(raw)].filter(([name]) => !name.startsWith(':')))

export function http2Fields(headers: Iterable<HeaderPair>): http2.OutgoingHttpHeaders {
  const grouped = new Map<string, string[]>()
  for (const [name, value] of headers) addTo(grouped, name.toLowerCase(), value)
  return Object.fromEntries(Array.from(grouped, ([name, values]) => [name, values.length === 1 ? values[0] : values]))
}

/** Resolves once the server has sent its settings. Node then holds back the streams that are over its limit. */
export const openSession = (socket: net.Socket): Promise<Session> =>
  new Promise((resolve, reject) => {
    const session = sessionOn(socket).once('remoteSettings', () => resolve(session))
    session.once('error', reject).once('close', () => reject(CLOSED_EARLY))
  })

/** Resets a stream without ending its body first, which the other side would take for the whole. */
export function resetStream(stream: http2.Http2Stream, code: number): void {
  stream.removeAllListeners('wantTrailers').on('wantTrailers', () => {})
  stream.close(code)
}

const headOf = (fields: http2.IncomingHttpStatusHeader, raw: string[] = []): ResponseHead => ({
  status: Number(fields[':status']),
  statusText: '',
  headers: withoutPseudoHeaders(raw),
  httpVersion: '2.0',
})

function relay(
  session: Session,
  { headers, body }: Outgoing,
  sink: ResponseSink,
  isWanted: () => boolean,
): http2.ClientHttp2Stream {
  const options = { endStream: body.isAbsent, waitForTrailers: !body.isAbsent }
  const stream = untraced(() => asUpstream(() => session.request(http2Fields(headers), options)))
  let trailers: HttpHeaders | undefined
  let failure: Error | undefined
  let hasResponse = false
  let hasEnded = false
  const end = (): void => {
    if (hasEnded || !isWanted()) return
    hasEnded = true
    sink.end(trailers)
  }

  stream.on('headers', (fields: http2.IncomingHttpStatusHeader, _flags: number, raw?: string[]) =>
    sink.inform(headOf(fields, raw)),
  )
  stream.on('response', (fields, flags, raw?: string[]) => {
    hasResponse = true
    sink.start(headOf(fields, raw))
    if (flags & NGHTTP2_FLAG_END_STREAM) end()
  })
  stream.on('data', (chunk: Buffer) => {
    const backlog = isWanted() ? sink.write(chunk) : undefined
    if (!backlog) return
    stream.pause()
    void backlog.then(() => stream.resume())
  })
  stream.on('trailers', (_fields, _flags, raw: string[] = []) => (trailers = withoutPseudoHeaders(raw)))
  stream.on('error', (error: Error) => (failure = error))
  // Node also ends the body of a stream that was reset, or whose connection has gone.
  stream.on('end', () => hasResponse && !stream.rstCode && !stream.destroyed && end())
  stream.on('close', () => {
    body.stopSending()
    for (const chunk of unreadOf(stream.removeAllListeners('data'))) if (isWanted()) void sink.write(chunk)
    const { rstCode } = stream
    const hasOwnError = failure && codeOf(failure) !== 'ERR_HTTP2_STREAM_ERROR'
    if (!hasOwnError && hasResponse && rstCode === NGHTTP2_NO_ERROR) end()
    if (!isWanted() || (hasEnded && body.complete)) return
    if (hasOwnError) return sink.fail(failure!)
    if (session.destroyed) return sink.hangUp()
    const reset = failure ?? new Error(`Stream closed with code ${rstCode}`)
    sink.fail(Object.assign(reset, { code: 'ERR_HTTP2_STREAM_ERROR', rstCode }))
  })
  stream.on('wantTrailers', () => stream.sendTrailers(http2Fields(body.trailers ?? [])))

  const connected = (): unknown => isWanted() && sink.connected()
  if (stream.pending) stream.once('ready', connected)
  else connected()
  const write = (chunk: Buffer): Promise<void> | undefined =>
    stream.writable ? new Promise((resolve) => stream.write(chunk, () => resolve())) : undefined
  if (!body.isAbsent) body.sendTo(write, () => stream.end())
  return stream
}

/** Sends a request on a session. `onDone` runs once the stream no longer needs its connection. */
export function forwardHttp2(
  session: Promise<Session>,
  outgoing: Outgoing,
  sink: ResponseSink,
  onDone = (): void => {},
): (leaving?: Leaving) => void {
  const done = once(onDone)
  let stream: http2.ClientHttp2Stream | undefined
  let isWanted = true
  session
    .then((opened) => isWanted && (stream = relay(opened, outgoing, sink, () => isWanted).once('close', done)))
    .catch((error: unknown) => {
      outgoing.body.stopSending()
      if (isWanted && error === CLOSED_EARLY) sink.hangUp()
      else if (isWanted) sink.fail(toError(error))
      done()
    })
  return ({ resetCode = NGHTTP2_CANCEL } = {}) => {
    isWanted = false
    if (!stream) return done()
    if (resetCode === NGHTTP2_NO_ERROR) stream.destroy()
    else resetStream(stream.resume(), resetCode)
  }
}
