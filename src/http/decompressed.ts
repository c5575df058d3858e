import { contentOf, decode, withDecodedBody } from './codings.ts'
import { withDigestsFor } from './checksums/digests.ts'
import { HttpHeaders } from './headers.ts'
import { declaredLength, type Interaction } from './messages.ts'

/** Decodes the response's body. The interaction is unchanged if the body is not what its Content-Encoding says. */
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

/** Decodes the response's body for showing it, even if it is cut short or is deflate without its wrapper. */
export function readable(interaction: Interaction): Interaction {
  const result = decompressed(interaction)
  const { response } = result
  const content = response && contentOf(response)
  return !content || content === response.body ? result : { ...result, response: withDecodedBody(response, content) }
}

/** Gives `edited` back the compressed bytes that it was decoded from, unless a hook has changed the content. */
export function withWireBytes(edited: Interaction, original: Interaction): Interaction {
  const [{ response }, wire] = [edited, original.response]
  if (!response?.decompressed || !wire || wire.decompressed || !contentOf(wire).equals(response.body)) return edited
  if (response.headers.get('content-encoding') !== wire.headers.get('content-encoding')) return edited
  const { decompressed: _, hasWireDigests: __, ...rest } = withDigestsFor(response, response.body, wire.body)
  if (rest.headers.has('content-length'))
    rest.headers.set('content-length', String(declaredLength(wire.headers) ?? wire.body.length))
  return { ...edited, response: { ...rest, body: wire.body, chunks: wire.chunks } }
}
