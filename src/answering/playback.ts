// Plays a stored interaction to a client, piece by piece as it was recorded.
import { canEncode, encode, encodePieces } from '../http/codings.ts'
import { withDigestsFor } from '../http/checksums/digests.ts'
import type { WaitingClient } from '../http/exchange.ts'
import { cameAfterConnecting, reviveFailure } from '../http/failures.ts'
import { HttpHeaders } from '../http/headers.ts'
import {
  hasBody,
  splitBody,
  type Cause,
  type GoAway,
  type HttpResponse,
  type Interaction,
  type NetworkFailure,
  type ResponseHead,
} from '../http/messages.ts'

type Piece = ReturnType<typeof splitBody>[number]

/** Keeps an answer in its place among the exchanges that it overlapped with. */
export interface Order {
  /** Waits for `causes`, or returns undefined if they have all happened. `waited` is the delay that has passed. */
  hold(causes: Cause[] | undefined, waited: number): Promise<void> | undefined
  reach(step: number): void
}

/** The most that a real socket hands over at once. */
const LARGEST_WRITE = 2 ** 16

async function encodedPieces(response: HttpResponse, pieces: Piece[], isWhole: boolean): Promise<Piece[]> {
  if (pieces.length <= 1 && isWhole) return [{ delay: 0, ...pieces[0], bytes: encode(response.headers, response.body) }]
  const encoded = await encodePieces(
    response.headers,
    pieces.map(({ bytes }) => bytes),
    isWhole,
  )
  return encoded.map((bytes, index) => ({ ...pieces[index]!, bytes }))
}

/** Fits Content-Length to the body as it is now, so that a body that was edited by hand replays. */
function headFor(response: HttpResponse, length: number | undefined): ResponseHead {
  const { status, statusText, httpVersion } = response
  const head = { status, statusText, headers: response.headers, ...(httpVersion && { httpVersion }) }
  // The body was recorded on a Node that has zstd, and this Node cannot compress it again.
  if (response.decompressed && !canEncode(head.headers)) {
    head.headers = new HttpHeaders(head.headers)
    head.headers.delete('content-encoding')
  }
  const declared = head.headers.get('content-length')
  if (length === undefined || declared === undefined) return head
  const isChunked = head.headers.has('transfer-encoding')
  if (declared === String(length) && !isChunked) return head
  head.headers = new HttpHeaders(head.headers)
  if (isChunked) head.headers.delete('content-length')
  else head.headers.set('content-length', String(length))
  return head
}

export async function play(
  interaction: Interaction,
  client: WaitingClient,
  speed: number,
  order?: Order,
): Promise<void> {
  const { informational = [], error, unfinished, latency = 0 } = interaction
  let { response } = interaction
  const isWhole = !error && !unfinished
  if (response || informational.length > 0 || !error || cameAfterConnecting(error)) client.connected()
  for (const head of informational) {
    await client.wait(0)
    client.inform(head)
  }
  await client.wait(response || error ? latency / speed : 0)
  let held = order?.hold(interaction.after, latency / speed)
  if (held) await held
  let hasMissedGoAway = false
  const goAway = (part: GoAway['before']): void => {
    for (const frame of interaction.goAways ?? [])
      if (frame.before === part && !client.goAway?.(frame)) hasMissedGoAway = true
  }
  goAway('head')

  if (response && !client.isOver) {
    const carriesBody = hasBody(client.method, response.status)
    let pieces = carriesBody ? splitBody(response) : []
    const isLeftDecoded = response.decompressed && client.takesContent
    if (carriesBody && response.decompressed && !isLeftDecoded) pieces = await encodedPieces(response, pieces, isWhole)
    if (carriesBody && response.hasWireDigests)
      response = withDigestsFor(response, response.body, Buffer.concat(pieces.map(({ bytes }) => bytes)))
    const length =
      isLeftDecoded && response.headers.has('content-length')
        ? encode(response.headers, response.body).length
        : pieces.reduce((sum, { bytes }) => sum + bytes.length, 0)
    client.start(headFor(response, carriesBody && isWhole ? length : undefined))

    // Nothing is awaited after the last write: the exchange must be over before the client can act on it.
    let backlog: Promise<void> | undefined
    for (let index = 0; index < pieces.length; index++) {
      const { bytes, delay, after } = pieces[index]!
      if ((index > 0 && !response.isOnePacket) || delay > 0) await client.wait(delay / speed)
      if ((held = order?.hold(after, delay / speed))) await held
      for (let start = 0; start < bytes.length; start += LARGEST_WRITE) {
        if (backlog && !response.isOnePacket) await backlog
        if (client.isOver) return
        backlog = client.write(bytes.subarray(start, start + LARGEST_WRITE))
      }
      order?.reach(index + 1)
    }
  }

  if (!client.isOver && (held = order?.hold(interaction.endAfter, 0))) await held
  if (client.isOver) return
  goAway('end')
  if (error) return breakOff(client, error)
  // The recorded client left because of the GOAWAY. A client that speaks HTTP/1 would wait for ever.
  if (unfinished) return hasMissedGoAway ? client.hangUp() : client.stayOpen()
  client.end(response?.trailers, response?.isOverrun)
  goAway(undefined)
  if (interaction.lateError) breakOff(client, interaction.lateError)
}

function breakOff(client: WaitingClient, failure: NetworkFailure): void {
  if (failure.closed) client.hangUp()
  else client.fail(reviveFailure(failure))
}
