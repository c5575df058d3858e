// Sends a stream on to the real server.
import http2 from 'node:http2'
import type { ResponseSink } from '../../http/exchange.ts'
import { HttpHeaders, type HeaderPair } from '../../http/headers.ts'
import type { ResponseHead } from '../../http/messages.ts'
import { codeOf, toError } from '../../support/errors.ts'
import { addTo } from '../../support/values.ts'
import type { Outgoing } from '../open-exchange.ts'
import { asUpstream } from '../patches.ts'

export const withoutPseudoHeaders = (raw: readonly string[]): HttpHeaders =>
  new HttpHeaders([...HttpHeaders.fromRaw(raw)].filter(([name]) => !name.startsWith(':')))

export function http2Fields(headers: Iterable<HeaderPair>): http2.OutgoingHttpHeaders {
  const grouped = new Map<string, string[]>()
  for (const [name, value] of headers) addTo(grouped, name.toLowerCase(), value)
  return Object.fromEntries(Array.from(grouped, ([name, values]) => [name, values.length === 1 ? values[0] : values]))
}

const headOf = (fields: http2.IncomingHttpStatusHeader, raw: string[] = []): ResponseHead => ({
  status: Number(fields[':status']),
  statusText: '',
  headers: withoutPseudoHeaders(raw),
  httpVersion: '2.0',
})

const { NGHTTP2_CANCEL, NGHTTP2_FLAG_END_STREAM, NGHTTP2_NO_ERROR } = http2.constants

function relay(
  session: http2.ClientHttp2Session,
  outgoing: Outgoing,
  sink: ResponseSink,
  isWanted: () => boolean,
): http2.ClientHttp2Stream {
  const { headers, body } = outgoing
  const stream = asUpstream(() =>
    session.request(http2Fields(headers), { endStream: body.isAbsent, waitForTrailers: !body.isAbsent }),
  )
  let trailers: HttpHeaders | undefined
  let failure: Error | undefined
  let hasResponse = false
  let isOver = false
  const conclude = (last: () => void): void => {
    if (isOver || !isWanted()) return
    isOver = true
    body.stopSending()
    last()
  }

  stream.on('headers', (fields: http2.IncomingHttpStatusHeader, _flags: number, raw?: string[]) =>
    sink.inform(headOf(fields, raw)),
  )
  stream.on('response', (fields, flags, raw?: string[]) => {
    hasResponse = true
    sink.start(headOf(fields, raw))
    if (flags & NGHTTP2_FLAG_END_STREAM) conclude(() => sink.end())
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
  stream.on('end', () => {
    if (hasResponse && !stream.rstCode && !stream.destroyed) conclude(() => sink.end(trailers))
  })
  stream.on('close', () =>
    conclude(() => {
      const { rstCode } = stream
      if (failure && codeOf(failure) !== 'ERR_HTTP2_STREAM_ERROR') sink.fail(failure)
      else if (hasResponse && rstCode === NGHTTP2_NO_ERROR) sink.end(trailers)
      else if (session.destroyed) sink.hangUp()
      else
        sink.fail(
          Object.assign(failure ?? new Error(`Stream closed with code ${rstCode}`), {
            code: 'ERR_HTTP2_STREAM_ERROR',
            rstCode,
          }),
        )
    }),
  )
  stream.on('wantTrailers', () => stream.sendTrailers(http2Fields(outgoing.trailers())))
  if (!body.isAbsent) body.sendTo(stream, () => stream.end())
  return stream
}

export function forwardHttp2(
  session: Promise<http2.ClientHttp2Session>,
  outgoing: Outgoing,
  sink: ResponseSink,
  onDone?: () => void,
): () => void {
  let stream: http2.ClientHttp2Stream | undefined
  let isWanted = true
  session
    .then((opened) => {
      if (isWanted) stream = relay(opened, outgoing, sink, () => isWanted).once('close', () => onDone?.())
      else onDone?.()
    })
    .catch((error: unknown) => {
      if (isWanted) sink.fail(toError(error))
      onDone?.()
    })
  return () => {
    isWanted = false
    stream?.resume().close(NGHTTP2_CANCEL)
  }
}
