// Sends a stream on to the real server.
import http2 from 'node:http2'
import type { ResponseSink } from '../../http/exchange.ts'
import { HttpHeaders, type HeaderPair } from '../../http/headers.ts'
import type { GoAway, ResponseHead } from '../../http/messages.ts'
import { codeOf, toError } from '../../support/errors.ts'
import type { Session } from '../internals/http2.ts'
import { addTo } from '../../support/values.ts'
import { unreadOf } from './unread.ts'
import { untraced } from '../neighbours/tracers.ts'
import type { Leaving, Outgoing } from '../open-exchange.ts'
import { asUpstream } from '../patches.ts'
import { LARGEST_STREAM_ID } from '../wire/http2-closing.ts'

const { NGHTTP2_CANCEL, NGHTTP2_FLAG_END_STREAM, NGHTTP2_NO_ERROR, NGHTTP2_REFUSED_STREAM } = http2.constants
const CLOSED_EARLY = new Error('The server closed the connection before it had sent its settings')

export const withoutPseudoHeaders = (raw: readonly string[]): HttpHeaders =>
  new HttpHeaders([...HttpHeaders.fromRaw(raw)].filter(([name]) => !name.startsWith(':')))

export function http2Fields(headers: Iterable<HeaderPair>): http2.OutgoingHttpHeaders {
  const grouped = new Map<string, string[]>()
  for (const [name, value] of headers) addTo(grouped, name.toLowerCase(), value)
  return Object.fromEntries(Array.from(grouped, ([name, values]) => [name, values.length === 1 ? values[0] : values]))
}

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

const streamError = (error: Error, rstCode: number | undefined): Error =>
  Object.assign(error, { code: 'ERR_HTTP2_STREAM_ERROR', rstCode })

/** One request on a real session. */
interface Call {
  stream: http2.ClientHttp2Stream
  /** Passes on what the stream had received before a GOAWAY. Returns whether its exchange is still open. */
  catchUp(): boolean
  sink: ResponseSink
}

function relay(session: Session, { headers, body }: Outgoing, sink: ResponseSink, isWanted: () => boolean): Call {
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
    sink.fail(streamError(failure ?? new Error(`Stream closed with code ${rstCode}`), rstCode))
  })
  stream.on('wantTrailers', () => stream.sendTrailers(http2Fields(body.trailers ?? [])))

  const connected = (): unknown => isWanted() && sink.connected()
  if (stream.pending) stream.once('ready', connected)
  else connected()
  const write = (chunk: Buffer): Promise<void> | undefined =>
    stream.writable ? new Promise((resolve) => stream.write(chunk, () => resolve())) : undefined
  if (!body.isAbsent) body.sendTo(write, () => stream.end())
  const catchUp = (): boolean => {
    // Each read emits 'data'.
    while (stream.readableLength > 0 && stream.read() !== null);
    if (hasResponse && stream.closed && !stream.rstCode) end()
    return isWanted() && !hasEnded
  }
  return { stream, catchUp, sink }
}

/** A real HTTP/2 session. It tells each open exchange of a GOAWAY, so that each can be replayed by itself. */
export class ServerSession {
  readonly session: Session
  readonly #onIdleGoAway: ((frame: GoAway) => void) | undefined
  readonly #calls = new Set<Call>()
  #lastAnswered: ResponseSink | undefined
  #goAway: GoAway | undefined

  constructor(session: Session, onIdleGoAway?: (frame: GoAway) => void) {
    this.session = session
    this.#onIdleGoAway = onIdleGoAway
    // The client's own session may have any number of requests, each with a listener of ours while it lasts.
    session.setMaxListeners(session.getMaxListeners() && session.getMaxListeners() + 1).on('goaway', this.#onGoAway)
  }

  /** Stops using a session that belongs to the client. */
  detach(): void {
    const { session } = this
    session.off('goaway', this.#onGoAway).setMaxListeners(session.getMaxListeners() && session.getMaxListeners() - 1)
  }

  get isGoingAway(): boolean {
    return this.#goAway !== undefined
  }

  /** Once the server has sent its settings, Node holds back the streams that are over its limit. */
  settingsReceived(): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.session.once('remoteSettings', resolve).once('goaway', resolve)
      this.session.once('error', reject).once('close', () => reject(CLOSED_EARLY))
    })
  }

  forgetLastAnswer(): void {
    this.#lastAnswered = undefined
  }

  readonly #onGoAway = (code: number, lastStreamId: number, data?: Buffer): void => {
    const frame: GoAway = { code }
    if (data?.length) frame.debugData = data.toString()
    if (lastStreamId === LARGEST_STREAM_ID) frame.isNotice = true
    this.#goAway = frame
    const open = [...this.#calls].filter((call) => call.catchUp())
    for (const { stream, sink } of open)
      sink.goAway?.((stream.id ?? Infinity) > lastStreamId ? { ...frame, refused: true } : frame)
    if (open.length > 0) return
    const last = [...this.#calls].at(-1)?.sink ?? this.#lastAnswered
    if (!last?.goAway?.(frame)) this.#onIdleGoAway?.(frame)
  }

  /** Returns undefined if the server has said that it takes no more streams. */
  send(outgoing: Outgoing, sink: ResponseSink, isWanted: () => boolean): http2.ClientHttp2Stream | undefined {
    if (this.#goAway) {
      outgoing.body.stopSending()
      sink.goAway?.({ ...this.#goAway, refused: true })
      sink.fail(streamError(new Error('Stream closed with error code NGHTTP2_REFUSED_STREAM'), NGHTTP2_REFUSED_STREAM))
      return undefined
    }
    const call = relay(this.session, outgoing, sink, isWanted)
    this.#calls.add(call)
    return call.stream.once('close', () => {
      this.#calls.delete(call)
      this.#lastAnswered = sink
    })
  }
}

/** Sends a request on a session. `done` runs, perhaps twice, when the stream no longer needs its connection. */
export function forwardHttp2(
  session: Promise<ServerSession>,
  outgoing: Outgoing,
  sink: ResponseSink,
  done: () => void,
): (leaving?: Leaving) => void {
  let stream: http2.ClientHttp2Stream | undefined
  let isWanted = true
  session
    .then((server) => {
      if (isWanted) stream = server.send(outgoing, sink, () => isWanted)?.once('close', done)
      if (!stream) done()
    })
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
