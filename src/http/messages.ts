// Requests, responses and interactions as plain values.
import { printable, shorten } from '../support/text.ts'
import { HttpHeaders } from './headers.ts'

export interface RequestHead {
  /** In upper case. */
  method: string
  uri: string
  headers: HttpHeaders
}

export interface HttpRequest extends RequestHead {
  body: Buffer
  /** The response began before the client had sent all of the body, so `body` is only its start. */
  partial?: boolean
}

export interface ResponseHead {
  status: number
  statusText: string
  headers: HttpHeaders
  /** Left out for 1.1. */
  httpVersion?: string
  /** The body has had the Content-Encoding undone. Replay applies it again. */
  decompressed?: boolean
}

/** Something that happened in another exchange before a part of this one's answer came. */
export interface Cause {
  /** Of the other interaction. */
  id: number
  /** 0 for its request, Infinity for its end, or else the number of its chunk or message. */
  step: number
  /** Milliseconds since the part before. Replay waits no longer than about that. */
  delay: number
}

/** A piece of a body as it arrived. */
export interface Chunk {
  size: number
  /** Milliseconds since the piece before it, or since the head. */
  delay: number
  after?: Cause[]
}

export interface HttpResponse extends ResponseHead {
  body: Buffer
  /** Left out when the body came in one piece. */
  chunks?: Chunk[]
  /** The head and all of several chunks came at the same moment. */
  isOnePacket?: boolean
  trailers?: HttpHeaders
  /** Bytes that are no HTTP came right behind it, as when a Content-Length is too small. They are not kept. */
  isOverrun?: boolean
  /** Its checksums and range were of the compressed bytes. They are stored for the content, and made again on replay. */
  hasWireDigests?: boolean
}

/** A connection that failed, with the fields that Node gives such an error. */
export interface NetworkFailure {
  code: string
  message: string
  /** The peer hung up in an orderly way. Each client has an error of its own for that. */
  closed?: boolean
  details?: Record<string, string | number>
  /** One for each address that was tried. */
  errors?: NetworkFailure[]
}

/** One message on a WebSocket. */
export interface SocketMessage {
  from: 'client' | 'server'
  type: 'text' | 'binary' | 'close'
  /** Of a close, the reason. */
  data: Buffer
  /** Of a close. 1006 stands for a connection that just ended. */
  code?: number
  /** Milliseconds since the message before it. */
  delay?: number
  after?: Cause[]
}

export interface Interaction {
  request: HttpRequest
  /** 1xx responses that came first. */
  informational?: ResponseHead[]
  /** Missing when the request failed, or was given up, before a response began. */
  response?: HttpResponse
  /** What was said on a WebSocket after the handshake. */
  messages?: SocketMessage[]
  /** What ended the exchange, before or in the middle of the response. */
  error?: NetworkFailure
  /** What ended the connection after the whole response, while the client was still sending or had yet to read. */
  lateError?: NetworkFailure
  /** The server had not finished when the client left or the cassette was ejected. Replay stays open too. */
  unfinished?: boolean
  /** The tool that made the recording did not keep this body, so it is empty. */
  missingBody?: 'request' | 'response'
  /** Milliseconds until the response began or the request failed. */
  latency?: number
  recordedAt?: Date
  /** In a cassette that tests or hooks share, the one that recorded it. */
  test?: string
  /** Where exchanges overlapped: the number by which others refer to this one, and what its head and end came after. */
  id?: number
  after?: Cause[]
  endAfter?: Cause[]
}

/** Who answered a request. */
export type RequestSource = 'stubbed' | 'replayed' | 'live' | 'refused'

export const requestLine = ({ method, uri }: RequestHead): string => printable(`${method} ${shorten(uri, 500)}`)

export const hasBody = (method: string, status: number): boolean =>
  method !== 'HEAD' && status >= 200 && status !== 204 && status !== 304

export const announcesBody = (requestHeaders: HttpHeaders): boolean =>
  requestHeaders.has('transfer-encoding') || Number(requestHeaders.get('content-length') ?? 0) > 0

/** The length that a message announces. Transfer-Encoding overrides it. */
export function declaredLength(headers: HttpHeaders): number | undefined {
  const length = headers.getAll('content-length')[0]
  return length !== undefined && /^\d+$/.test(length) && !headers.has('transfer-encoding') ? Number(length) : undefined
}

function copyMessage<T extends { headers: HttpHeaders; body: Buffer }>(message: T): T {
  return { ...message, headers: new HttpHeaders(message.headers), body: Buffer.from(message.body) }
}

export const copyRequest = (request: HttpRequest): HttpRequest => copyMessage(request)

export function copyResponse(response: HttpResponse): HttpResponse {
  const copy = copyMessage(response)
  if (response.chunks) copy.chunks = response.chunks.map((chunk) => ({ ...chunk }))
  if (response.trailers) copy.trailers = new HttpHeaders(response.trailers)
  return copy
}

/** A copy that user code may change freely. Parsed files are shared between cassettes. */
export function copyInteraction(interaction: Interaction): Interaction {
  const { request, informational, response, error, recordedAt } = interaction
  const copy = { ...interaction, request: copyRequest(request) }
  if (informational)
    copy.informational = informational.map((head) => ({ ...head, headers: new HttpHeaders(head.headers) }))
  if (response) copy.response = copyResponse(response)
  if (interaction.messages)
    copy.messages = interaction.messages.map((message) => ({ ...message, data: Buffer.from(message.data) }))
  if (error) copy.error = { ...error }
  if (interaction.lateError) copy.lateError = { ...interaction.lateError }
  if (recordedAt) copy.recordedAt = new Date(recordedAt)
  return copy
}

export function earliestRecording(interactions: readonly Interaction[]): Date | undefined {
  let earliest: Date | undefined
  for (const { recordedAt } of interactions)
    if (recordedAt && (!earliest || recordedAt < earliest)) earliest = recordedAt
  return earliest && new Date(earliest)
}

/** Cuts a body at its stored boundaries. They need not fit: the body may have been edited by hand. */
export function splitBody({ body, chunks = [] }: HttpResponse): (Omit<Chunk, 'size'> & { bytes: Buffer })[] {
  const pieces: ReturnType<typeof splitBody> = []
  let start = 0
  for (const [index, { size, delay, after }] of chunks.entries()) {
    const end = index === chunks.length - 1 ? body.length : Math.min(start + size, body.length)
    if (end > start) pieces.push({ bytes: body.subarray(start, end), delay, after })
    start = end
  }
  return start < body.length ? [{ bytes: body, delay: 0 }] : pieces
}
