import type { Answerer } from '../http/exchange.ts'
import { interceptConnect, type Claim } from './connect.ts'
import { shortenFetch } from './fetch-shortcut.ts'
import { interceptHttp2 } from './http2.ts'
import { linkOf, openLink, retireLinks } from './link.ts'
import { interceptNodeHttp } from './node-http.ts'
import { Patches } from './patches.ts'
import { interceptUndici } from './undici.ts'

/** Hands every HTTP request of the process to `answerer`. Returns the function that undoes all of it. */
export function intercept(answerer: Answerer, isAbandoned: () => boolean): () => void {
  const patches = new Patches(isAbandoned)
  const tlsOverLink: Claim = (attempt) => linkOf(attempt.options.socket) && openLink(attempt, answerer)
  interceptNodeHttp(patches, answerer)
  interceptConnect(patches, [tlsOverLink, interceptUndici(patches, answerer), interceptHttp2(patches, answerer)])
  shortenFetch(patches, answerer)
  patches.onUndo(retireLinks)
  return () => patches.undo()
}
