import { decode, withDecodedBody } from './codings.ts'
import { withDigestsFor } from './checksums/digests.ts'
import { HttpHeaders } from './headers.ts'
import { declaredLength, type Interaction } from './messages.ts'

/** The interaction with its response body decoded. Unchanged if the body is not what its Content-Encoding says. */
export function decompressed(interaction: Interaction): Interaction {
  const { response, error, unfinished } = interaction
  if (!response || response.decompressed) return interaction
  const isWhole = !error && !unfinished
  // A body that is cut short of its declared length must stay short of it, so it is kept as it came.
  if (!isWhole && declaredLength(response.headers) !== undefined) return interaction
  const decoded = decode(response.headers, response.body, !isWhole)
  if (!decoded || (!isWhole && decoded.length === 0)) return interaction
  const result = withDecodedBody(response, decoded)
  const headers = new HttpHeaders(result.headers)
  if (headers.has('content-length')) headers.set('content-length', String(decoded.length))
  return { ...interaction, response: { ...result, headers } }
}

/** Where a checksum is of the compressed bytes, those are what is stored, unless a hook has changed the content. */
export function withWireBytes(interaction: Interaction, asItCame: Interaction): Interaction {
  const [{ response }, wire] = [interaction, asItCame.response]
  const content = decompressed(asItCame).response?.body
  if (!response?.hasWireDigests || !wire || !content?.equals(response.body)) return interaction
  const { decompressed: _, hasWireDigests: __, ...rest } = withDigestsFor(response, content, wire.body)
  if (rest.headers.has('content-length')) rest.headers.set('content-length', String(wire.body.length))
  return { ...interaction, response: { ...rest, body: wire.body, chunks: wire.chunks } }
}
