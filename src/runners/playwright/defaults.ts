// The options with which a browser's traffic replays, though no two runs make quite the same requests.
import type { Cassette } from '../../cassette/cassette.ts'
import type { EditableInteraction } from '../../cassette/hooks.ts'
import type { CassetteOptions } from '../../cassette/options.ts'
import { HttpHeaders, parseHttpDate } from '../../http/headers.ts'
import type { Interaction } from '../../http/messages.ts'
import { settings } from '../../settings/configuration.ts'
import { now } from '../../support/clock.ts'

/** A script that gives a request up later than this has a timeout, which a replay must run into again. */
const HASTY_MS = 200
const LONGEST_TEST_MS = 600_000

/** As when a page is left while it loads, or a component mounts twice. Another run may not get to send it. */
function wasCancelled({ request: { method, headers }, response, unfinished, latency = 0 }: Interaction): boolean {
  if (!unfinished || method !== 'GET' || !headers.get('user-agent')?.startsWith('Mozilla/')) return false
  const isOfScript = (headers.get('sec-fetch-dest') ?? 'empty') === 'empty'
  return !isOfScript || (!response && latency < HASTY_MS)
}

/** It would then be the answer to the next request for that URL, and never end. */
function dropCancelled(interaction: EditableInteraction, cassette: Cassette): void {
  const isWholeTwin = ({ request, response, unfinished }: Interaction): boolean =>
    response !== undefined &&
    !unfinished &&
    request.method === 'GET' &&
    request.uri === interaction.request.uri &&
    request.headers.get('range') === interaction.request.headers.get('range')
  if (wasCancelled(interaction) && cassette.interactions.some(isWholeTwin)) interaction.ignore()
}

/** Chromium counts a cookie's Expires from the response's Date. `page.request` counts it from today, and would drop it. */
function keepCookiesAlive({ response, recordedAt }: EditableInteraction): void {
  if (!response?.headers.has('set-cookie')) return
  const sentAt = parseHttpDate(response.headers.get('date') ?? '') || (recordedAt?.getTime() ?? NaN)
  const kept = (cookie: string): string => {
    const expiry = Date.parse(/;\s*expires=([^;]*)/i.exec(cookie)?.[1] ?? '')
    const hasRunOutSince = expiry > sentAt && expiry < now() + LONGEST_TEST_MS && !/;\s*max-age=/i.test(cookie)
    return hasRunOutSince ? `${cookie}; Max-Age=${Math.ceil((expiry - sentAt) / 1000)}` : cookie
  }
  response.headers = new HttpHeaders(
    Array.from(response.headers, ([name, value]) => [name, /^set-cookie$/i.test(name) ? kept(value) : value] as const),
  )
}

export const browserDefaults = (): CassetteOptions => ({
  allowPlaybackRepeats: settings().defaultCassetteOptions.allowPlaybackRepeats ?? true,
  hooks: { beforeRecord: dropCancelled, beforePlayback: keepCookiesAlive },
})
