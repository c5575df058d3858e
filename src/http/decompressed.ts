import { decode, withDecodedBody } from './codings.ts'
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
  const headers = new HttpHeaders(response.headers)
  if (headers.has('content-length')) headers.set('content-length', String(decoded.length))
  return { ...interaction, response: { ...withDecodedBody(response, decoded), headers } }
}
