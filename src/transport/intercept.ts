// Turns interception on for every client.
import type { Answerer } from '../http/exchange.ts'
import { ConfigurationError, messageOf } from '../support/errors.ts'
import { installBackstop } from './backstop.ts'
import { connectionOf, openConnection, retireConnections } from './clients/client-connection.ts'
import { interceptConnect, type Claim } from './clients/connect.ts'
import { interceptHttp2 } from './clients/http2.ts'
import { interceptNodeHttp } from './clients/node-http.ts'
import { interceptUndici } from './clients/undici.ts'
import { shortenFetch } from './fetch/fetch-shortcut.ts'
import { hasHttp1Parser } from './http1-parser.ts'
import { interceptNative } from './native/globals.ts'
import { nativeRuntime } from './native/runtime.ts'
import { noteContext } from './neighbours/ask-mock-first.ts'
import { hideFromTracers } from './neighbours/tracers.ts'
import { answerUnannouncedWith } from './open-exchange.ts'
import { Patches } from './patches.ts'

function checkRuntime(): void {
  if (typeof fetch === 'function' && !process.versions['undici'] && !nativeRuntime)
    throw new Error('its fetch is not undici')
  if (!hasHttp1Parser()) throw new Error("it does not have Node's HTTP parser")
}

function patchAll(patches: Patches, answerer: Answerer): void {
  const tlsOverVirtual: Claim = (attempt) => connectionOf(attempt.options.socket) && openConnection(attempt, answerer)
  installBackstop(patches, answerer)
  answerUnannouncedWith(patches, answerer)
  hideFromTracers(patches)
  interceptNodeHttp(patches, answerer)
  const claims = [tlsOverVirtual]
  if (nativeRuntime?.runsUndici !== false) claims.push(interceptUndici(patches, answerer))
  if (nativeRuntime) interceptNative(patches, answerer)
  else {
    claims.push(interceptHttp2(patches, answerer))
    shortenFetch(patches, answerer)
  }
  interceptConnect(patches, claims)
  patches.onUndo(retireConnections)
}

/** Hands every HTTP request of the process to `answerer`, or throws. Returns the function that undoes all of it. */
export function intercept(answerer: Answerer, isAbandoned: () => boolean): () => void {
  const patches = new Patches(isAbandoned)
  try {
    checkRuntime()
    patchAll(patches, { ...answerer, begin: () => noteContext(answerer.begin()) })
  } catch (error) {
    patches.undo()
    throw new ConfigurationError(
      `Requests cannot be intercepted on this runtime, and would go to the network: ${messageOf(error)}. Use Node 20.19 or later, Bun or Deno, with the network modules not frozen, or put \`cassette serve\` in front of the API.`,
      { cause: error },
    )
  }
  return () => patches.undo()
}
