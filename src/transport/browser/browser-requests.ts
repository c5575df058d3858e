// What is particular to the requests of a browser.
import type { RequestHead } from '../../http/messages.ts'

/** Whether the browser made a request for itself. A page's request has Accept, and lacks a site only in navigation. */
export function isBackground({ headers }: RequestHead): boolean {
  if (headers.has('upgrade')) return false
  const isOfNoSite = headers.get('sec-fetch-site') === 'none' && headers.get('sec-fetch-dest') === 'empty'
  return !headers.has('accept') && (isOfNoSite || !headers.has('sec-fetch-site'))
}

/** Whether a request may be for a tab's icon. A plain `<img>` sends the same headers. */
export const looksLikeIcon = ({ method, headers }: RequestHead): boolean =>
  method === 'GET' &&
  headers.get('accept')?.startsWith('image/') === true &&
  !headers.has('origin') &&
  (headers.get('sec-fetch-mode') ?? 'no-cors') === 'no-cors'
