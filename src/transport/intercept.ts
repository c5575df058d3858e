import type { BeginRequest } from '../http/exchange.ts'
import { interceptConnect } from './connect.ts'
import { interceptNodeHttp } from './node-http.ts'
import { Patches } from './patches.ts'
import { interceptUndici } from './undici.ts'

/** Hands every HTTP request of the process to `begin`. Returns the function that undoes all of it. */
export function intercept(begin: BeginRequest): () => void {
  const patches = new Patches()
  interceptNodeHttp(patches, begin)
  interceptConnect(patches, [interceptUndici(patches, begin)])
  return () => patches.undo()
}
