// The reverse proxy speaks http, and most clients would not send it a cookie that is marked Secure.

/** Clients that know these prefixes refuse such a cookie unless it is Secure. */
const PREFIXED = /^\s*__(?:secure|host|http)-/i
const SECURE = /;\s*secure\s*(?:=[^;]*)?(?=;|$)/gi
/** Browsers refuse a cookie that has one of these attributes and is not Secure. */
const CROSS_SITE = /;\s*(?:partitioned|samesite\s*=\s*none)\s*(?=;|$)/gi

/**
 * Returns the Set-Cookie lines that make a client return `cookie` over http. `trustsProxy` says that the client is a
 * browser that takes the proxy's address for a secure one.
 */
export function usableOverHttp(cookie: string, trustsProxy: boolean): string[] {
  if (cookie.search(SECURE) === -1) return [cookie]
  const isPrefixed = PREFIXED.test(cookie)
  if (trustsProxy && (isPrefixed || cookie.search(CROSS_SITE) !== -1)) return [cookie]
  const plain = cookie.replace(SECURE, '').replace(CROSS_SITE, '')
  // curl knows the prefixes and trusts loopback, so it keeps the first line. Python lets the second line replace it.
  return isPrefixed ? [cookie, plain] : [plain]
}
