// The options with which a browser's traffic replays, though no two runs make quite the same requests.
import type { Cassette } from '../../cassette/cassette.ts'
import type { EditableInteraction } from '../../cassette/hooks.ts'
import type { CassetteOptions } from '../../cassette/options.ts'
import type { Interaction } from '../../http/messages.ts'
import { settings } from '../../settings/configuration.ts'

/** A script that gives a request up later than this has a timeout, which a replay must run into again. */
const HASTY_MS = 200

/** As when a page is left while it loads, or a component mounts twice. Another run may not get to send it. */
function wasCancelled({ request: { method, headers }, response, unfinished, latency = 0 }: Interaction): boolean {
  if (!unfinished || method !== 'GET' || !headers.get('user-agent')?.startsWith('Mozilla/')) return false
  const isOfScript = (headers.get('sec-fetch-dest') ?? 'empty') === 'empty'
  return !isOfScript || (!response && latency < HASTY_MS)
}

/** It would then be the answer to the next request for that URL, and never end. */
function dropCancelled(interaction: EditableInteraction, cassette: Cassette): void {
  const isWholeTwin = ({ request, response, unfinished }: Interaction): boolean =>
    response !== undefined && !unfinished && request.method === 'GET' && request.uri === interaction.request.uri
  if (wasCancelled(interaction) && cassette.interactions.some(isWholeTwin)) interaction.ignore()
}

export const browserDefaults = (): CassetteOptions => ({
  allowPlaybackRepeats: settings().defaultCassetteOptions.allowPlaybackRepeats ?? true,
  hooks: { beforeRecord: dropCancelled },
})
