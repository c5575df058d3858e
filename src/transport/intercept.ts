// Turns interception on for every client.
import type { Answerer } from '../http/exchange.ts'
import { interceptConnect, type Claim } from './clients/connect.ts'
import { shortenFetch } from './fetch/fetch-shortcut.ts'
import { interceptHttp2 } from './clients/http2.ts'
import { connectionOf, openConnection, retireConnections } from './clients/client-connection.ts'
import { interceptNodeHttp } from './clients/node-http.ts'
import { Patches } from './patches.ts'
import { interceptUndici } from './clients/undici.ts'

/** Hands every HTTP request of the process to `answerer`. Returns the function that undoes all of it. */
export function intercept(answerer: Answerer, isAbandoned: () => boolean): () => void {
  const patches = new Patches(isAbandoned)
  const tlsOverVirtual: Claim = (attempt) => connectionOf(attempt.options.socket) && openConnection(attempt, answerer)
  interceptNodeHttp(patches, answerer)
  interceptConnect(patches, [tlsOverVirtual, interceptUndici(patches, answerer), interceptHttp2(patches, answerer)])
  shortenFetch(patches, answerer)
  patches.onUndo(retireConnections)
  return () => patches.undo()
}
