// Tracks the native responses and sockets that came by way of this package, and so need no warning.
import type { Fetch } from './fetch.ts'

const own = new WeakSet<object>()
/** The calls that have no response yet. `url` is undefined if the call may follow a redirect to any URL. */
const awaited = new Set<{ url: string | undefined }>()

export function markAsOwn<T extends object>(subject: T): T {
  own.add(subject)
  return subject
}

export const isOwnSocket = (socket: object): boolean => own.has(socket)

export const isOwnResponse = (response: object, url: string): boolean =>
  own.has(response) || [...awaited].some((call) => call.url === undefined || call.url === url)

export const markingAsOwn =
  (fetch: Fetch): Fetch =>
  (input, init) => {
    const call = {
      url: init?.redirect === 'manual' ? (input instanceof Request ? input.url : String(input)) : undefined,
    }
    awaited.add(call)
    return fetch(input, init)
      .then(markAsOwn)
      .finally(() => awaited.delete(call))
  }
