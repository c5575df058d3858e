// The default options for browsers, which let traffic replay although no two runs make quite the same requests.
import type { Cassette } from '../../cassette/cassette.ts'
import type { EditableInteraction } from '../../cassette/hooks.ts'
import type { CassetteOptions } from '../../cassette/options.ts'
import { HttpHeaders, parseHttpDate } from '../../http/headers.ts'
import type { Interaction } from '../../http/messages.ts'
import { settings } from '../../settings/configuration.ts'
import { now } from '../../support/clock.ts'

/** A script that aborts a request later than this has a timeout, which a replay must run into again. */
const HASTY_MS = 200
const LONGEST_TEST_MS = 600_000

/** Whether a request was cancelled by chance, as when a loading page is left or a component mounts twice. */
function wasCancelled({ request: { method, headers }, response, unfinished, latency = 0 }: Interaction): boolean {
  if (!unfinished || method !== 'GET' || !headers.get('user-agent')?.startsWith('Mozilla/')) return false
  const isOfScript = (headers.get('sec-fetch-dest') ?? 'empty') === 'empty'
  return !isOfScript || (!response && latency < HASTY_MS)
}

/** Drops a cancelled request that was also made in full. On replay it would answer the full request, and never end. */
function dropCancelled(interaction: EditableInteraction, cassette: Cassette): void {
  const isCompleteRepeat = ({ request, response, unfinished }: Interaction): boolean =>
    response !== undefined &&
    !unfinished &&
    request.method === 'GET' &&
    request.uri === interaction.request.uri &&
    request.headers.get('range') === interaction.request.headers.get('range')
  if (wasCancelled(interaction) && cassette.interactions.some(isCompleteRepeat)) interaction.ignore()
}

/**
 * Adds Max-Age to a cookie that has expired since it was recorded. Chromium counts Expires from the response's Date,
 * but `page.request` counts it from today, and would drop the cookie.
 */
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
