// The header that tells an app's server which test a request belongs to.
export const TAG_HEADER = 'cassette-vcr-test'

export interface Tag {
  /** Counts the tagged requests of the test's process. */
  visit: number
  /** Where the server joins: `http://ticket:secret@127.0.0.1:port`. */
  address: string
}

/** The tag names no host, so a forged one cannot lead anywhere but to loopback. */
export function formatTag({ visit, address }: Tag): string {
  const [, ticket, secret, port] = /\/\/(\d+):(\w+)@.*:(\d+)$/.exec(address)!
  return [visit, ticket, port, secret].join('.')
}

export function parseTag(text: string): Tag | undefined {
  const [, visit, ticket, port, secret] = /^(\d{1,15})\.(\d{1,15})\.([1-9]\d{0,4})\.([\da-f]{36})$/.exec(text) ?? []
  if (visit === undefined || Number(port) > 65_535) return undefined
  return { visit: Number(visit), address: `http://${ticket}:${secret}@127.0.0.1:${port}` }
}
